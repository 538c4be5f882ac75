"""Running a module again and again."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import TypeVar

import torch
from torch.utils.checkpoint import checkpoint

from ..settings import UnrolledSettings

Images = TypeVar("Images")


def unrolled(
    model: UnrolledSettings, module: Callable[[Images, int], Images], images: Images
) -> Iterator[Images]:
    for index in count():
        if model.checkpointing and torch.is_grad_enabled():
            images = checkpoint(module, images, index, use_reentrant=False)
        else:
            images = module(images, index)
        yield images
