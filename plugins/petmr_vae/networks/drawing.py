"""The images that share one code, and their way to the decoder's planes and back."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

import petmr_plugins as petmr
from petmr_plugins import Array

from .autoencoder import NOISE_RANGES, Autoencoder, standardising
from .layers import STRIDE

_PIXELS_AT_ONCE = 2**17
_MOST_DRIFT = 0.5


@dataclass(frozen=True)
class Member:
    """One of the two images of a drawing."""

    modality: int
    """0 for PET, and 1 for MR."""
    grid: petmr.Grid


@dataclass(frozen=True)
class _View:
    """The planes across `axis`, turned and shifted so that the code's cells fall elsewhere."""

    axis: int
    turns: int
    """Quarter turns, and the pixels of the shift."""

    def planes(self, volume: Tensor) -> Iterator[Tensor]:
        """Of (modality, z, y, x): a few at a time, grown to whole cells."""
        planes, shift = volume.movedim(1 + self.axis, 0).rot90(self.turns, (2, 3)), self.turns
        rows, columns = planes.shape[2:]
        growth = (shift, -(columns + shift) % STRIDE, shift, -(rows + shift) % STRIDE)
        for part in planes.split(max(1, _PIXELS_AT_ONCE // (rows * columns))):
            yield functional.pad(part, growth, mode="replicate")

    def volume(self, planes: Tensor, shape: tuple[int, ...]) -> Tensor:
        rows, columns = np.roll(np.delete(shape, self.axis), self.turns) + self.turns
        kept = planes[..., self.turns : rows, self.turns : columns]
        return kept.rot90(-self.turns, (2, 3)).movedim(0, 1 + self.axis)


class Drawing:
    """Each view of the canvas has its own code, and their mean is drawn.

    Images are real, on their members' grids, and in units of their intensity.
    """

    def __init__(
        self, network: Autoencoder, canvas: petmr.Grid, members: Mapping[str, Member], views: int
    ) -> None:
        self._network, self._canvas, self.members = network, canvas, members
        self._device = next(network.parameters()).device
        self._is_global = network.model.code == "global"
        axes = canvas.slicing_axes()
        self._views = [_View(axes[n % len(axes)], n % STRIDE) for n in range(views)]
        if self._is_global:
            self._views = [_View(0, 0)]
        self._places = {name: self._places_of(each.grid) for name, each in members.items()}
        self._mean, self._deviation = torch.zeros(()), torch.ones(())
        self._first: Tensor | None = None

    def standardise(self, images: Mapping[str, Array]) -> None:
        """A global code draws standardised planes, which get the statistics of these.

        Those stay near the first ones: images follow the decoder, so its errors would compound.
        """
        if self._is_global:
            planes = self._stacked(images).nan_to_num().transpose(0, 1)
            found = torch.stack(standardising(planes)).transpose(1, 2)
            self._first = found if self._first is None else self._first
            reach = _MOST_DRIFT * self._first.abs()
            self._mean, self._deviation = found.clamp(self._first - reach, self._first + reach)

    def encode(self, images: Mapping[str, Array], noise: Mapping[str, float]) -> list[Tensor]:
        """A code for each view. `noise` is that of a voxel of each member."""
        volume, levels = self._stacked(images), torch.ones(2, 1, 1, 1, device=self._device)
        for name, member in self.members.items():
            # White noise is the stronger, the smaller the voxels that it is stated for.
            sizes = (_voxel_volume(each) for each in (member.grid, self._canvas))
            level = noise[name] * np.sqrt(next(sizes) / next(sizes))
            levels[member.modality] = np.clip(level, *NOISE_RANGES[member.modality])
        is_absent = volume.isnan()
        if self._is_global:  # the field is wider than most grids
            is_absent = is_absent.all(dim=(2, 3), keepdim=True).expand_as(volume)
        volume = (volume.nan_to_num() - self._mean) / self._deviation
        levels = torch.where(is_absent, torch.inf, levels)
        pairs = (zip(view.planes(volume), view.planes(levels), strict=True) for view in self._views)
        return [torch.cat([self._network.encode(*p)[0].mean for p in parts]) for parts in pairs]

    def decode(self, codes: list[Tensor]) -> dict[str, Tensor]:
        volume = torch.zeros((), device=self._device)
        for view, code in zip(self._views, codes, strict=True):
            pixels = math.prod(self._canvas.shape) // len(code)
            parts = code.split(max(1, _PIXELS_AT_ONCE // pixels))
            planes = torch.cat([self._network.decode(part) for part in parts])
            volume = volume + view.volume(planes, self._canvas.shape)
        volume = volume / len(codes) * self._deviation + self._mean
        drawn = {}
        for name, (places, is_inside) in self._places.items():
            own = volume[None, self.members[name].modality, None]
            values = functional.grid_sample(own, places, padding_mode="border", align_corners=False)
            drawn[name] = values[0, 0] * is_inside
        return drawn

    def _stacked(self, images: Mapping[str, Array]) -> Tensor:
        """(modality, z, y, x) on the canvas; NaN where a modality is absent."""
        volume = np.full((2, *self._canvas.shape), np.nan, np.float32)
        for name, member in self.members.items():
            image = _grown(images[name], member.grid)
            volume[member.modality] = petmr.resample(image, self._canvas, outside=np.nan).array
        return torch.from_numpy(volume).to(self._device)

    def _places_of(self, grid: petmr.Grid) -> tuple[Tensor, Tensor]:
        """Where its voxels lie on the canvas, in grid_sample's terms, and whether they do."""
        places = (2 * self._canvas.indices(grid.positions()) + 1) / self._canvas.shape - 1
        tensor = torch.from_numpy(places[..., ::-1].astype(np.float32)).to(self._device)
        return tensor[None], (tensor.abs() <= 1).all(dim=-1)


def _grown(array: Array, grid: petmr.Grid) -> petmr.Image:
    """By one voxel, so that those on its faces are drawn from canvas voxels that saw it."""
    growth = np.greater(grid.shape, 1).astype(int)
    values = np.pad(array, np.c_[growth, growth], mode="edge")
    origin = grid.shifted(-grid.affine[:3, :3] @ growth).affine
    return petmr.Image(values, petmr.Grid(values.shape, origin))


def _voxel_volume(grid: petmr.Grid) -> float:
    """For a single slice, the area of a pixel."""
    return float(np.prod(grid.voxel_size_mm[np.greater(grid.shape, 1)]))
