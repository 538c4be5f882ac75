"""The report as one HTML page that needs nothing else."""

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from ...base.settings import flattened
from ...maths.image import Image
from ...model.result import Result
from ...running.provenance import NOTICE
from ..regions.curves import Curves
from . import figures
from .parts import Picture, Table, data_uri
from .snapshot import snapshot
from .time_course import frame_tables, time_pictures
from .viewer import Viewer
from .views import View

_NOTABLE = 0.1
_MOST_BYTES = 9.5e6
"""A page should pass any mail server."""


def render_contest(
    title: str,
    tables: Sequence[Table],
    pictures: Sequence[Picture],
    warnings: Sequence[str],
    verdict: Sequence[str] = (),
    viewer: Viewer | None = None,
) -> str:
    return _render(
        "contest.html",
        viewer,
        _MOST_BYTES,
        title=title,
        notice=NOTICE,
        tables=tables,
        pictures=pictures,
        warnings=warnings,
        verdict=verdict,
    )


def render_report(
    result: Result,
    lead: Picture | None = None,
    methods: Mapping[str, Mapping[str, Image]] | None = None,
    most_bytes: float = _MOST_BYTES,
    curves: Mapping[str, Curves] | None = None,
    warnings: Sequence[str] = (),
) -> str:
    """`lead` goes above the viewer, which shows `methods` if they are given. `warnings` replace
    those of the record."""
    viewer = Viewer(result, methods)
    settings = flattened(result.record["settings"])
    return _render(
        "page.html",
        viewer,
        most_bytes,
        record={**result.record, "warnings": warnings or result.record["warnings"]},
        iterations=len(result.history),
        leads=[lead] if lead else [],
        time_pictures=list(time_pictures(result, viewer, curves or {})),
        tables=list(frame_tables(result)),
        pictures=list(_pictures(result, viewer)),
        settings=[(k, json.dumps(v, ensure_ascii=False)) for k, v in settings if v is not None],
    )


def _render(template: str, viewer: Viewer | None, most_bytes: float, **values: Any) -> str:
    package = __name__.rpartition(".")[0]
    page = Environment(
        loader=PackageLoader(package, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    ).get_template(template)
    script = files(package).joinpath("viewer.js").read_text(encoding="utf-8")
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    values |= {"viewer": viewer, "script": script, "script_hash": script_hash}
    if viewer is None:
        return page.render(values)
    shown = [layer.first for layer in viewer.layers.values() if layer.caption is not None]
    values["still"] = data_uri(snapshot(shown, viewer.body))
    room = most_bytes - len(page.render(values, data=None).encode())
    return page.render(values, data=viewer.data(max(room, most_bytes / 10)))


def _pictures(result: Result, viewer: Viewer) -> Iterator[Picture]:
    channels = result.record["channels"]
    for name, generated in result.generated.items():
        modality, views = channels[name]["modality"], viewer.views(name)
        yield _departure(name, result[name].magnitude(), generated, modality, views)

    if choice := result.record.get("automatic_strength"):
        yield Picture(
            "Automatic strength",
            "How well images from a part of the data predict the rest. The red line is the choice. "
            "It lies above the minimum, since the rest cannot show all that is wrong in an image.",
            figures.strength_figure(choice["curves"]),
        )

    for name, profiles in result._profiles.items():
        yield Picture(
            f"{name}: measured and modelled counts",
            "The model is that of the image above. Below is the difference, with two standard "
            "deviations of noise in grey. A wave over the views points to the μ-map, spikes at "
            "detectors to the norm, and a gap beside the patient to the randoms or the scatter. A "
            "filter or a prior leaves small ripples at the patient's edges.",
            figures.profiles_figure(profiles),
        )

    measurements = {name: channel["measurements"] for name, channel in channels.items()}
    yield Picture(
        "Convergence",
        "A model that fits to within the noise gives a deviance of about 1 or less. A prior that "
        "renews its weights changes the objective as it goes, so that curve need not fall.",
        figures.convergence_figure(result.history, measurements),
    )


def _departure(
    name: str, image: Image, generated: Image, modality: str, views: list[View]
) -> Picture:
    generated = generated.magnitude()
    body = np.maximum(image.array, generated.array) >= image.intensity / 4
    is_far = np.abs(image.array - generated.array)[body] > _NOTABLE * image.intensity
    return Picture(
        f"{name} beside the decoder's output",
        f"In {is_far.mean():.1%} of the body, the two differ by more than {_NOTABLE:.0%} of bright "
        "tissue. There the data asks for something other than the decoder drew. Where they agree, "
        "a structure can come from the data or from the decoder: compare with --prior none.",
        figures.departure_figure(image, generated, modality, views, 3 * _NOTABLE),
    )
