"""The record of a run: all that is needed to repeat it."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from ..base.settings import for_channel
from ..base.threads import thread_count
from ..maths.image import Image
from ..model.data.dose import total_activity
from ..model.priors import Prior
from ..model.result import Progress
from ..model.study import Study, is_as_loaded
from ..plugins.discovery import DISTRIBUTION
from ..plugins.lookup import entry_of, table_of
from ..plugins.registry import registry
from ..studyfile.method import Method
from ..studyfile.records import RUN_FORMAT, RUN_VERSION

NOTICE = "Research software, not a medical device. Not for diagnosis or treatment."

_LIBRARIES = (DISTRIBUTION, "numpy", "scipy", "numba", "finufft", "pynufft")


def run_plan(study: Study, method: Method) -> dict[str, Any]:
    """The part of the record that is known at the start."""
    source, prior, chosen = study.source, method.prior, {"prior": method[0], "solver": method[1]}
    used = [entry_of(kind, plugin) for kind, plugin in chosen.items()]
    for table in source.channels.values():
        used.append(registry().entry("backend", table["backend"]))
        used += [registry().entry("model", each["name"]) for each in table.get("model") or ()]
    strengths = {
        name: "auto" if prior.chooses_strength(name) else for_channel(given, name, None)
        for name in study.channels
        if (given := dict(prior).get("strength")) is not None
    }
    return {
        "versions": {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in (*_LIBRARIES, *prior.recorded_libraries)},
            **{entry.package: entry.version for entry in used if entry},
        },
        "plugin_files": dict(registry().files),
        "study_file": None if source.path is None else str(source.path),
        "settings": {
            "channels": {name: source.channels.get(name, {}) for name in study.channels},
            "guides": {name: source.guides.get(name, {}) for name in study.guides},
            **{kind: table_of(kind, plugin) for kind, plugin in chosen.items()},
        },
        "defaults": source.defaults,
        "align": source.align,
        "alignment": source.alignment if is_as_loaded(study) else None,
        "given": source.given if is_as_loaded(study) else None,
        "automatic_channels": strengths if "auto" in strengths.values() else {},
        "initial_images": list(study.initial),
        "inputs": [*source.inputs, *method.inputs],
    }


def run_record(
    plan: Mapping[str, Any],
    study: Study,
    images: Mapping[str, Image],
    prior: Prior,
    history: Sequence[Progress],
) -> dict[str, Any]:
    """`study` and `prior` are those that ran: without air, and with any strengths chosen."""
    source = study.source
    return {
        "format": RUN_FORMAT,
        "format_version": RUN_VERSION,
        "notice": NOTICE,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        **plan,
        "settings": plan["settings"] | {"prior": table_of("prior", prior)},
        "warnings": list(source.warnings),
        "registrations": dict(source.registrations),
        "channels": {
            name: {
                "modality": channel.modality,
                "description": channel.description,
                "unit": channel.unit,
                "corrections": dict(channel.corrections),
                "timing": dict(channel.timing),
                "shape": list(images[name].grid.shape),
                "affine": images[name].grid.affine.tolist(),
                "activity": total_activity(images[name], source.doses.get(name)),
                "measurements": channel.data.size,
            }
            for name, channel in study.channels.items()
        },
        "timings": {
            "threads": thread_count(),
            **prior.recorded_facts(),
            "loading_seconds": round(source.loading_seconds, 3),
            "solving_seconds": round(history[-1].seconds, 3),
        },
        "history": [asdict(progress) for progress in history],
    }
