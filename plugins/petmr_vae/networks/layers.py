"""The convolutional encoder and decoder."""

from torch import Tensor, nn

from ..canvas import FIELD_PIXELS
from ..settings import VaeSettings

STRIDE = 4
"""The pixels along each side of a spatial code's cell."""
_HALVINGS = 3
"""From those cells to the dense layer of a global code."""
_LAST_SIDE = FIELD_PIXELS // STRIDE // 2**_HALVINGS


class _Residual(nn.Module):
    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        mixing = nn.Conv2d(width, width, 1)
        mixing.weight.data *= 0.3  # each block starts near the identity
        wide = nn.Conv2d(width, width, 3, padding=dilation, dilation=dilation)
        self.change = nn.Sequential(nn.ReLU(), wide, nn.ReLU(inplace=True), mixing)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.change(x)


def encoder(model: VaeSettings, inputs: int, width: int) -> nn.Module:
    """Planes to the means of their codes, followed by the log variances."""
    layers = [nn.Conv2d(inputs, width // 2, 4, 2, 1), *_halving(width // 2, width)]
    layers += _blocks(model, width)
    if model.code == "spatial":
        return nn.Sequential(*layers, nn.Conv2d(width, 2 * model.latent, 1))
    layers += [layer for _ in range(_HALVINGS) for layer in _halving(width, width)]
    return nn.Sequential(*layers, nn.ReLU(), nn.Conv2d(width, 2 * model.latent, _LAST_SIDE))


def decoder(model: VaeSettings, outputs: int, width: int) -> nn.Module:
    if model.code == "spatial":
        layers: list[nn.Module] = [nn.Conv2d(model.latent, width, 3, padding=1)]
    else:
        layers = [nn.Conv2d(model.latent, width * _LAST_SIDE**2, 1), nn.PixelShuffle(_LAST_SIDE)]
        for _ in range(_HALVINGS):
            layers += [*_doubling(width, width, 1), nn.ReLU()]
            layers.append(nn.Conv2d(width, width, 3, padding=1))
    fine = max(4, width // 3)
    layers += [*_blocks(model, width), *_doubling(width, fine, 1), nn.ReLU()]
    return nn.Sequential(*layers, nn.Conv2d(fine, fine, 3, padding=1), *_doubling(fine, outputs, 3))


def keep_signal(network: nn.Module) -> None:
    """He's first weights. With torch's, no signal would pass a deep stack that has no skips."""
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d):
            nn.init.kaiming_normal_(layer.weight, a=0.3)
            nn.init.zeros_(layer.bias)


def _blocks(model: VaeSettings, width: int) -> list[nn.Module]:
    return [_Residual(width, 1 + index % 2) for index in range(model.blocks)]


def _halving(inputs: int, outputs: int) -> list[nn.Module]:
    return [nn.ReLU(), nn.Conv2d(inputs, outputs, 4, 2, 1)]


def _doubling(inputs: int, outputs: int, size: int) -> list[nn.Module]:
    return [nn.ReLU(), nn.Conv2d(inputs, 4 * outputs, size, padding=size // 2), nn.PixelShuffle(2)]
