"""The multi-coil MR encoding (Pruessmann et al., Magn. Reson. Med. 42, 952, 1999)."""

import math
from functools import cached_property

import numpy as np

from ...base.arrays import Array, copied, shape_text
from ...base.errors import InputError
from ...maths.operators.base import LinearOperator
from ...maths.operators.filtering import SpectralFilter
from ...maths.operators.padding import padded
from ...model.data.kspace import check_trajectory
from ...plugins.backends import MrBackend, get_backend
from .fourier import Fourier

_LEAST_BOX = 8


def mr_encoding(trajectory: Array, coil_maps: Array, backend: str = "native") -> LinearOperator:
    """An image (z, y, x) to k-space samples (coil, ...), for any trajectory.

    `trajectory` is (..., 3): (kz, ky, kx) in cycles per voxel. `coil_maps` is (coil, z, y, x).
    """
    trajectory = np.asarray(trajectory, np.float64)
    if trajectory.ndim < 2 or trajectory.shape[-1] != 3 or np.ndim(coil_maps) != 4:
        raise InputError(
            f"the trajectory has shape {shape_text(trajectory.shape)} and the coil maps have "
            f"{shape_text(np.shape(coil_maps))}. Give (..., 3) and (coil, z, y, x)."
        )
    check_trajectory(trajectory)
    engine: MrBackend = get_backend(backend, MrBackend)
    return Sense(Fourier(trajectory, coil_maps.shape[1:], engine.nufft), coil_maps)


class Sense(LinearOperator):
    """The coil maps are kept for the box that they see, which also shortens the Gram operator."""

    def __init__(self, fourier: Fourier, coil_maps: Array) -> None:
        super().__init__(fourier.input_shape, (len(coil_maps), *fourier.output_shape), np.complex64)
        self._fourier = fourier
        self._box = _box_around(np.asarray(np.any(coil_maps, axis=0)))
        self._maps = np.ascontiguousarray(coil_maps[:, *self._box], np.complex64)

    def coil_maps(self) -> Array:
        return padded(self._maps, (slice(None), *self._box), (len(self._maps), *self.input_shape))

    def forward(self, x: Array) -> Array:
        seen, samples = np.zeros_like(x), np.empty(self.output_shape, np.complex64)
        for index, coil in enumerate(self._maps):
            np.multiply(coil, x[self._box], out=seen[self._box])
            samples[index] = self._fourier(seen)
        return samples

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(self.input_shape, np.complex64)
        for coil, samples in zip(self._maps, y, strict=True):
            x[self._box] += coil.conj() * self._fourier.H(samples)[self._box]
        return x

    @cached_property
    def gram(self) -> LinearOperator:
        gram = self.gram_of(None)
        self._maps = gram.maps  # they are large: keep one copy, in the layout that matters
        return gram

    def gram_of(self, is_chosen: Array | None) -> "_SenseGram":
        """That of some samples alone. `is_chosen` is like one coil's output."""
        transfer = self._fourier.transfer(self._maps.shape[1:], is_chosen)
        return _SenseGram(self.input_shape, self._box, self._maps, transfer)


def _box_around(seen: Array) -> tuple[slice, ...]:
    box = []
    for axis, size in enumerate(seen.shape):
        places = np.flatnonzero(seen.any(axis=tuple({0, 1, 2} - {axis})))
        is_worth_it = len(places) >= _LEAST_BOX
        box.append(slice(places[0], places[-1] + 1) if is_worth_it else slice(0, size))
    return tuple(box)


class _SenseGram(LinearOperator):
    """Σ_c S_c* (psf ∗ S_c x), by FFT.

    Axes that need no transform are moved to the front and merged. They split the work into
    independent planes, which are shared among the threads.
    """

    def __init__(
        self, shape: tuple[int, ...], box: tuple[slice, ...], maps: Array, transfer: Array
    ) -> None:
        super().__init__(shape, shape, np.complex64)
        self._box, self._box_shape = box, maps.shape[1:]
        active = [axis for axis in range(3) if transfer.shape[axis] > 1]
        self._order = (*(axis for axis in range(3) if axis not in active), *active)
        self._plane_shape = tuple(self._box_shape[axis] for axis in active) or (1,)
        sizes = [transfer.shape[axis] for axis in active]
        self._filter = SpectralFilter(transfer.reshape(sizes or [1]))
        self._maps = self._to_planes(maps)
        self.maps = self._from_planes(self._maps)

    def forward(self, x: Array) -> Array:
        planes = self._filter.seen_by(self._maps, self._to_planes(x[None, *self._box])[0])
        result = np.zeros(x.shape, x.dtype)
        copied(self._from_planes(planes[None])[0], result[self._box])
        return result

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)

    def _to_planes(self, images: Array) -> Array:
        count = math.prod(self._box_shape) // math.prod(self._plane_shape)
        moved, shape = images.transpose(0, *(1 + axis for axis in self._order)), self._plane_shape
        if moved.flags.c_contiguous:
            return moved.reshape(len(images), count, *shape)
        planes = np.empty((len(images), count, *shape), images.dtype)
        copied(images, self._from_planes(planes))
        return planes

    def _from_planes(self, planes: Array) -> Array:
        moved = planes.reshape(len(planes), *(self._box_shape[axis] for axis in self._order))
        return moved.transpose(0, *1 + np.argsort(self._order))
