"""Tensors and a record in one safetensors file. Nothing is ever unpickled."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...base.errors import InputError, located
from ...base.paths import reading
from ...base.text import check_version

if TYPE_CHECKING:
    import torch

    from .model import Model

WEIGHTS_FORMAT, CHECKPOINT_FORMAT, VERSION = "petmr-weights", "petmr-checkpoint", 1
_KEY = "petmr"
_PICKLE_STARTS = (b"PK\x03\x04", *(bytes([0x80, protocol]) for protocol in range(2, 6)))


@dataclass(frozen=True)
class Stored:
    path: Path
    model: Any
    card: Mapping[str, Any]
    tensors: Mapping[str, torch.Tensor]

    def network(self, model: Model | None = None) -> torch.nn.Module:
        """That of its own `model`, or of another with the same layers."""
        import torch

        with torch.random.fork_rng([]):  # loading must not disturb a caller's random numbers
            network = (model or self.model).build()
        needed, found = (
            {name: tuple(tensor.shape) for name, tensor in each.items()}
            for each in (network.state_dict(), self.tensors)
        )
        for name in sorted(needed.keys() | found.keys()):
            if needed.get(name) != found.get(name):
                raise InputError(
                    f"{self.path}: was made for another architecture: its tensor {name} has shape "
                    f"{found.get(name)}, and the network needs {needed.get(name)}. Use the model "
                    "settings and the plugin that trained it, or train again."
                )
        network.load_state_dict(self.tensors)
        return network


def load(path: Path, prior: str, model: type[Model]) -> Stored:
    with reading(path):
        status = path.stat()
    return _load(path, prior, model, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4)
def _load(path: Path, prior: str, model: type[Model], *stamp: int) -> Stored:
    tensors, card = read_tensors(path, WEIGHTS_FORMAT)
    with located(path):
        if card["prior"] != prior:
            raise InputError(
                f"holds weights of '{card['prior']}', another architecture than '{prior}'. Use "
                "them with that prior."
            )
        return Stored(path, model.from_table(card["model"], "model"), card, tensors)


def write_tensors(
    path: Path, format: str, tensors: Mapping[str, torch.Tensor], record: Mapping[str, Any]
) -> None:
    from safetensors.torch import save

    plain = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    whole = {**record, "format": format, "format_version": VERSION}
    whole["sha256"] = _checksum(plain, whole)
    path.write_bytes(save(plain, {_KEY: json.dumps(whole)}))


def read_tensors(path: Path, format: str) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    from safetensors import SafetensorError, safe_open

    with reading(path):
        with path.open("rb") as file:
            start = file.read(9)
        if start.startswith(_PICKLE_STARTS) and start[8:] != b"{":
            raise InputError(
                "is a pickle, as torch.save writes, and loading one can run any code. Give the "
                "weights.safetensors that petmr train wrote."
            )
        try:
            with safe_open(path, "pt") as opened:
                record = json.loads((opened.metadata() or {}).get(_KEY, "{}"))
                tensors = {name: opened.get_tensor(name).clone() for name in opened.keys()}  # noqa: SIM118
        except (SafetensorError, ValueError) as error:
            raise InputError(
                f"is damaged, or is no safetensors file ({error}). Copy it again."
            ) from None
        if not isinstance(record, dict) or record.get("format") != format:
            raise InputError(
                f"is not a {format.removeprefix('petmr-')} file of petmr train. Check the path."
            )
        check_version(record, VERSION)
        if record.get("sha256") != _checksum(tensors, record):
            raise InputError("is damaged: its checksum is wrong. Copy it again.")
    return tensors, record


def _checksum(tensors: Mapping[str, torch.Tensor], record: Mapping[str, Any]) -> str:
    import torch

    rest = {key: value for key, value in record.items() if key != "sha256"}
    digest = hashlib.sha256(json.dumps(rest, sort_keys=True).encode())
    for name in sorted(tensors):
        digest.update(name.encode() + tensors[name].reshape(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
