"""What is learned, and applying a 2D network to a volume."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

import petmr_plugins as petmr

from ..settings import FbsemSettings, NetworkSettings

_WIDEST = 8
"""The most that a U-Net's width grows."""
_GAIN = 0.2
"""Changes are small beside the image; without it, one step of training could dwarf them."""
_VOXELS_AT_ONCE = 2**16
_PACE = 3.0
"""Adam moves every parameter alike, and the two of a `Factor` have further to go."""


def _convolution(
    model: NetworkSettings, inputs: int, outputs: int, size: int = 3, dilation: int = 1
) -> nn.Module:
    kind = nn.Conv2d if model.dimensions == 2 else nn.Conv3d
    layer = kind(inputs, outputs, size, padding=size // 2 * dilation, dilation=dilation)
    nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
    nn.init.zeros_(layer.bias)
    return layer


def _norm(model: NetworkSettings, width: int) -> list[nn.Module]:
    kind = nn.BatchNorm2d if model.dimensions == 2 else nn.BatchNorm3d
    # Running means would mix up the modules, whose images differ.
    return [kind(width, track_running_stats=False)] if model.batch_norm else []


def _block(model: NetworkSettings, *widths: int, is_dilated: bool = False) -> nn.Sequential:
    layers: list[nn.Module] = []
    for index, (inputs, outputs) in enumerate(pairwise(widths)):
        dilation = 2 ** min(index, len(widths) - 2 - index, 2) if is_dilated else 1
        layers += [_convolution(model, inputs, outputs, 3, dilation), *_norm(model, outputs)]
        layers.append(nn.ReLU(inplace=True))
    return nn.Sequential(*layers)


def residual_unit(model: FbsemSettings, inputs: int) -> nn.Module:
    """The change that the unit makes. It starts at zero, as the U-Net's does."""
    last = [_convolution(model, model.width, 1), *_norm(model, 1)]
    nn.init.zeros_(last[-1].weight)
    widths = [model.width] * (model.layers - 1)
    return nn.Sequential(_block(model, inputs, *widths, is_dilated=model.dilated), *last)


class UNet(nn.Module):
    """Ronneberger's, for any size of image. Skips are added, which costs less than joining them."""

    def __init__(self, model: NetworkSettings, inputs: int, outputs: int, levels: int) -> None:
        super().__init__()
        widths = [model.width * min(2**level, _WIDEST) for level in range(levels)]
        self.down = nn.ModuleList(_block(model, a, b, b) for a, b in pairwise([inputs, *widths]))
        self.narrow = nn.ModuleList(_convolution(model, b, a, 1) for a, b in pairwise(widths))
        self.up = nn.ModuleList(_block(model, width, width) for width in widths[:-1])
        self.last = _convolution(model, model.width, outputs)
        nn.init.zeros_(self.last.weight)

    def forward(self, x: Tensor) -> Tensor:
        is_flat, skips = x.ndim == 4, []
        pool = functional.avg_pool2d if is_flat else functional.avg_pool3d
        for level, block in enumerate(self.down):
            if level:
                skips.append(x)
                x = pool(x, [min(2, size) for size in x.shape[2:]], ceil_mode=True)
            x = block(x)
        for level, skip in reversed(list(enumerate(skips))):
            mode = "bilinear" if is_flat else "trilinear"
            x = functional.interpolate(self.narrow[level](x), scale_factor=2.0, mode=mode)
            x = self.up[level](skip + x[(..., *map(slice, skip.shape[2:]))])
        return self.last(x)


class Factor(nn.Module):
    """A learned positive number. It may follow a power of the signal-to-noise ratio."""

    def __init__(self, first: float, *, follows_noise: bool) -> None:
        super().__init__()
        self.terms = nn.Parameter(torch.tensor([math.log(first) / _PACE, *[0.0] * follows_noise]))

    def forward(self, log_snr: float) -> Tensor:
        return torch.exp(_PACE * (self.terms[0] + log_snr * self.terms[1:].sum()))


def slicing_axes(model: NetworkSettings, grid: petmr.Grid) -> list[int]:
    return [0] if model.dimensions == 3 else grid.slicing_axes()


def apply(
    model: NetworkSettings, layers: nn.Module, inputs: Tensor, axis: int, symmetry: int
) -> Tensor:
    """`layers` on `inputs` (channel, z, y, x). A 2D network takes the planes across `axis`.

    The three bits of `symmetry` mirror and transpose what it sees, which multiplies the examples.
    """
    flips = [dim for bit, dim in enumerate((2, 3)) if symmetry >> bit & 1]
    x = inputs.movedim(1 + axis, 1).flip(flips)
    x = x.transpose(2, 3) if symmetry & 4 else x
    if model.dimensions == 3:
        y = layers(x[None].contiguous(memory_format=torch.channels_last_3d))[0]
    else:
        planes = x.transpose(0, 1).contiguous(memory_format=torch.channels_last)
        count = 1 if model.batch_norm else max(1, _VOXELS_AT_ONCE // planes[0, 0].numel())
        y = torch.cat([layers(part) for part in planes.split(count)]).transpose(0, 1)
    y = y.transpose(2, 3) if symmetry & 4 else y
    return _GAIN * y.flip(flips).movedim(1, 1 + axis)
