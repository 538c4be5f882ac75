"""Finding torch, and where networks run."""

import os
from importlib.util import find_spec
from typing import Any

from ...base.errors import InputError, install_line
from ...base.threads import thread_count


def missing_torch() -> str | None:
    """What a learned `Plugin` gives as ``unavailable``. It imports nothing."""
    if find_spec("torch") and find_spec("safetensors"):
        return None
    return f"it needs PyTorch. {install_line('learn', 'torch safetensors')}"


def device_named(name: str) -> Any:
    """The name "auto" is torch's accelerator, or the CPU. Under torchrun, each takes its own."""
    import torch

    if os.environ.get("PETMR_THREADS") or os.environ.get("LOCAL_WORLD_SIZE"):
        torch.set_num_threads(thread_count())
    found = torch.accelerator.current_accelerator(check_available=True)
    if found is not None and name in ("auto", found.type):
        index = int(os.environ.get("LOCAL_RANK", 0)) % torch.accelerator.device_count()
        return torch.device(found.type, index)
    name = "cpu" if name == "auto" else name
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0]
        raise InputError(f'device cannot be \'{name}\' ({cause}). Use "auto" or "cpu".') from None
    return torch.device(name)
