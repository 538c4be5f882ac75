"""An operator as one of torch's differentiable functions."""

from typing import Any

import numpy as np
import torch

from ...maths.operators.base import LinearOperator


class Linear(torch.autograd.Function):
    """Its derivatives are itself, with the operator or its adjoint, so they nest."""

    @staticmethod
    def forward(tensor: torch.Tensor, operator: LinearOperator) -> torch.Tensor:
        array = tensor.numpy(force=True)
        result = operator(array)
        if np.may_share_memory(result, array) or not result.flags.writeable:
            result = result.copy()
        output = torch.from_numpy(np.ascontiguousarray(result))
        return output.to(tensor.device, torch.promote_types(output.dtype, tensor.dtype))

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        context.is_real, context.operator = not inputs[0].is_complex(), inputs[1]

    @staticmethod
    def backward(context: Any, slope: torch.Tensor) -> tuple[torch.Tensor, None]:
        pulled = Linear.apply(slope, context.operator.H)
        return pulled.real if context.is_real else pulled, None

    @staticmethod
    def jvp(context: Any, tangent: torch.Tensor, _: None) -> torch.Tensor:
        return Linear.apply(tangent, context.operator)

    @staticmethod
    def vmap(
        info: Any, axes: tuple[int, None], tensor: torch.Tensor, operator: LinearOperator
    ) -> tuple[torch.Tensor, int]:
        return Linear.apply(tensor.movedim(axes[0], 0), operator), 0
