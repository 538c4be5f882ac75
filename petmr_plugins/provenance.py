"""The record of a run: all that is needed to repeat it."""

import hashlib
import platform
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from .learning.devices import device_named
from .learning.model import LearnedPrior
from .plugins.lookup import entry_of, name_of
from .plugins.registry import DISTRIBUTION, registry
from .priors import Prior
from .result import Progress
from .solvers import Solver
from .studies.study import Study
from .threads import thread_count

RUN_FORMAT = "petmr-run"
RUN_VERSION = 1
NOTICE = "Research software, not a medical device. Not for diagnosis or treatment."

_LIBRARIES = (DISTRIBUTION, "numpy", "scipy", "numba", "finufft", "pynufft")


def fingerprint(path: Path, files: Sequence[Path]) -> dict[str, Any]:
    """For a series of `files`, the checksum is that of their checksums in order."""
    digests = []
    for each in dict.fromkeys(files):
        with each.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    digest = (
        digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    )
    return {
        "path": str(path),
        "bytes": sum(each.stat().st_size for each in set(files)),
        "sha256": digest,
    }


def run_record(
    study: Study, prior: Prior, solver: Solver, history: Sequence[Progress], initial: Iterable[str]
) -> dict[str, Any]:
    source = study.source
    method = {"prior": prior, "solver": solver}
    used = [entry_of(kind, plugin) for kind, plugin in method.items()]
    used += [
        registry().entries("backend").get(t["backend"].lower()) for t in source.channels.values()
    ]
    device = {"device": str(device_named(prior.device))} if isinstance(prior, LearnedPrior) else {}
    libraries = [*_LIBRARIES, *["torch"] * bool(device)]
    return {
        "format": RUN_FORMAT,
        "format_version": RUN_VERSION,
        "notice": NOTICE,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in libraries},
            **{entry.package: entry.version for entry in used if entry},
        },
        "study_file": None if source.path is None else str(source.path),
        "settings": {
            "channels": {name: source.channels.get(name, {}) for name in study.channels},
            "guides": {name: source.guides.get(name, {}) for name in study.guides},
            **{
                kind: {"name": name_of(kind, plugin), **plugin.model_dump(mode="json")}
                for kind, plugin in method.items()
            },
        },
        "initial_images": list(initial),
        "inputs": [
            *source.inputs,
            *(fingerprint(path, [path]) for path in prior.files() if path.is_file()),
        ],
        "warnings": list(source.warnings),
        "registrations": dict(source.registrations),
        "channels": {
            name: {
                "modality": channel.modality,
                "description": channel.description,
                "unit": channel.unit,
                "corrections": dict(channel.corrections),
                "timing": dict(channel.timing),
                "shape": list(channel.grid.shape),
                "affine": channel.grid.affine.tolist(),
                "measurements": channel.data.size,
            }
            for name, channel in study.channels.items()
        },
        "timings": {
            "threads": thread_count(),
            **device,
            "loading_seconds": round(source.loading_seconds, 3),
            "solving_seconds": round(history[-1].seconds, 3),
        },
        "history": [asdict(progress) for progress in history],
    }
