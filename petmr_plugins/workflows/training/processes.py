"""The processes that torchrun starts, or this one alone."""

import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed


@dataclass(frozen=True)
class Team:
    rank: int
    size: int

    def total(self, tensor: torch.Tensor) -> torch.Tensor:
        """The sum over all processes, each of which must call this."""
        if self.size == 1:
            return tensor
        # The networks are small, so the one backend that works everywhere is fast enough.
        shared = tensor.cpu()
        distributed.all_reduce(shared)
        return shared.to(tensor.device)

    def wait(self) -> None:
        self.total(torch.zeros(1))

    def agree(self, text: str) -> bool:
        """Whether all have the same `text`. It also waits for them."""
        own = zlib.crc32(text.encode())
        mean = self.total(torch.tensor([own], dtype=torch.float64)).item() / self.size
        return not self.total(torch.tensor([float(mean != own)])).item()


@contextmanager
def team() -> Iterator[Team]:
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield Team(0, 1)
        return
    distributed.init_process_group("gloo")
    try:
        yield Team(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()
        # gloo's threads take the GIL to free the last tensor, and abort if Python is ending.
        time.sleep(0.5)
