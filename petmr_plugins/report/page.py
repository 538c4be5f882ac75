"""The report as one HTML page that needs nothing else."""

import base64
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from ..result import Result
from . import figures
from .views import body_points, views_of


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: bytes

    @property
    def uri(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def render_report(result: Result, lead: Picture | None = None) -> str:
    """`lead` goes above the result's own pictures."""
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(template).render(
        record=result.record,
        iterations=len(result.history),
        pictures=[*([lead] if lead else []), *_pictures(result)],
        settings=list(_flattened(result.record["settings"])),
    )


def _pictures(result: Result) -> Iterator[Picture]:
    channels = result.record["channels"]
    images = {name: image.magnitude() for name, image in result.items()}
    body = body_points(images.values())
    middle = np.median(body, axis=0)
    views = {name: views_of(image.grid, body, middle) for name, image in images.items()}
    for name, image in images.items():
        png = figures.channel_figure(image, channels[name]["modality"], views[name])
        yield Picture(name, f"{channels[name]['description']} Image: {image.grid}.", png)

    pets, mrs = ([n for n in images if channels[n]["modality"] == kind] for kind in ("pet", "mr"))
    for pet in pets:
        for mr in [mr for mr in mrs if images[mr].grid.overlaps(images[pet].grid)][:1]:
            flatter = min(views[mr], views[pet], key=len)
            png = figures.overlay_figure(images[pet], images[mr], flatter)
            yield Picture(f"{pet} on {mr}", "Check here that the two are aligned.", png)

    measurements = {name: channel["measurements"] for name, channel in channels.items()}
    yield Picture(
        "Convergence",
        "A model that fits to within the noise gives a deviance of about 1 or less. A prior that "
        "renews its weights changes the objective as it goes, so that curve need not fall.",
        figures.convergence_figure(result.history, measurements),
    )


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
            yield prefix + key, text
