"""Any operator, as a differentiable function of torch tensors."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...maths.operators.base import LinearOperator

if TYPE_CHECKING:
    import torch


def apply_operator(operator: LinearOperator, tensor: torch.Tensor) -> torch.Tensor:
    """``operator(tensor)``, differentiable to any order. Leading batch axes pass through.

    The result has the device and precision of `tensor`; the operator itself runs on the CPU, in
    single precision. A contiguous CPU tensor of the operator's dtype is not copied.
    """
    from .autograd import Linear  # the name then resolves without torch

    return Linear.apply(tensor, operator)
