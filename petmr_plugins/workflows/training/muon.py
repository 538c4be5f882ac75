"""Momentum, orthogonalised (Jordan et al., Muon, 2024). torch's own takes no convolutions."""

import math
from collections.abc import Iterable

import torch

_MOMENTUM = 0.9
_QUINTIC, _NEWTON_SCHULZ_STEPS = (3.4445, -4.775, 2.0315), 5
_ADAM_RMS = 0.2
"""Steps get the size of Adam's, so that one learning rate serves both (Liu et al., 2025)."""


def is_hidden(parameter: torch.Tensor) -> bool:
    """Whether it is a matrix or a kernel with enough rows; biases and output layers are not."""
    return parameter.ndim >= 2 and len(parameter) >= 4


class Muon(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        super().__init__([{"params": list(parameters)}], {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:
        (group,) = self.param_groups
        for parameter in group["params"]:
            mean = self.state[parameter].setdefault("mean", torch.zeros_like(parameter))
            mean.lerp_(parameter.grad, 1 - _MOMENTUM)
            direction = orthogonalised(parameter.grad.lerp(mean, _MOMENTUM).flatten(1))
            size = group["lr"] * _ADAM_RMS * math.sqrt(max(direction.shape))
            parameter -= size * direction.view(parameter.shape)


def orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """The same singular vectors, with singular values of about 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T.contiguous()
    (a, b, c), x = _QUINTIC, matrix / (matrix.norm() + 1e-9)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        square = x @ x.T
        x = a * x + (b * square + c * square @ square) @ x
    return x
