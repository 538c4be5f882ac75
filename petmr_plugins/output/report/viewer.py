"""What the page's viewer shows. ``viewer.js`` cuts and draws it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...maths.image import Image
from ...model.data.dose import activity_text
from ...model.result import Result
from .shading import palette, white_level
from .views import View, body_points, views_of
from .volumes import packed_volumes


@dataclass(frozen=True)
class Layer:
    """A channel, guide or μ-map."""

    modality: str
    images: Mapping[str, Image]
    """By method, or only one for all. The first sets the window."""
    caption: str | None = None
    """None for one that only lies under another."""
    corrections: Mapping[str, str | None] = field(default_factory=dict)

    @property
    def first(self) -> Image:
        return next(iter(self.images.values()))


class Overlay(NamedTuple):
    title: str
    top: str
    under: str
    caption: str


class Viewer:
    def __init__(
        self, result: Result, methods: Mapping[str, Mapping[str, Image]] | None = None
    ) -> None:
        """`methods` are images to compare, by method and channel, in place of the result's own."""
        methods = methods or {"": result}
        self.methods, self.layers = list(methods), {}
        for name, channel in result.record["channels"].items():
            images = {
                method: replace(each[name].magnitude(), modality=channel["modality"])
                for method, each in methods.items()
                if name in each
            }
            caption = f"{channel['description']} Image: {result[name].grid}."
            if activity := channel.get("activity"):
                caption += f" It holds {activity_text(activity)}."
            if name in result.frames:
                caption += (
                    f" This is the image of all counts of its {len(result.frames[name])} frames."
                )
            self.layers[name] = Layer(channel["modality"], images, caption, channel["corrections"])
        self.body = body_points(layer.first for layer in self.layers.values())
        self.start_mm = np.median(self.body, axis=0)
        for name, guide in result.guides.items():
            caption = f"A fixed guide, of {guide.grid}."
            self.layers[name] = Layer(guide.modality, {"": guide.magnitude()}, caption)
        for name, extra in result.extras.items():
            caption = f"A further image from the solver, of {extra.grid}."
            self.layers[name] = Layer(extra.modality, {"": extra.magnitude()}, caption)
        for name, mu_map in result.mu_maps.items():
            self.layers[f"{name}.mu_map"] = Layer("", {"": mu_map})
        self.overlays = list(_overlays(result))

    def views(self, name: str) -> list[View]:
        return views_of(self.layers[name].first.grid, self.body, self.start_mm)

    def data(self, most_bytes: float) -> dict[str, Any]:
        images = [image for layer in self.layers.values() for image in layer.images.values()]
        volumes, coarsened_mm = packed_volumes(images, self.body, most_bytes)
        remaining = iter(volumes)
        layers = {
            name: {
                "unit": layer.first.unit,
                "white": white_level(layer.first),
                "palette": palette(layer.modality).ravel().tolist(),
                "views": [_placement(view) for view in self.views(name)],
                "volumes": [next(remaining) | {"method": method} for method in layer.images],
            }
            for name, layer in self.layers.items()
        }
        grids = (layer.first.grid for layer in self.layers.values())
        return {
            "layers": layers,
            "methods": self.methods,
            "start": self.start_mm.tolist(),
            "low": self.body.min(axis=0).tolist(),
            "high": self.body.max(axis=0).tolist(),
            "step": min(float(grid.voxel_size_mm.min()) for grid in grids),
            "coarsened": coarsened_mm,
        }


def _placement(view: View) -> dict[str, Any]:
    _, down, right, corner = view.grid.affine[:3].T.tolist()
    size = {"height": view.grid.shape[1], "width": view.grid.shape[2]}
    return {
        "name": view.name,
        "sides": view.sides,
        "corner": corner,
        "down": down,
        "right": right,
    } | size


def _overlays(result: Result) -> Iterator[Overlay]:
    """Each other channel and guide under the first channel that it overlaps, PET for choice."""
    record = result.record
    order: Sequence[str] = sorted(result, key=lambda n: record["channels"][n]["modality"] != "pet")
    registered = {key.split(".", 1)[1]: each for key, each in record["registrations"].items()}
    pairs = []
    for name, image in ({name: result[name] for name in order[1:]} | dict(result.guides)).items():
        tops = [top for top in order if top != name and result[top].grid.overlaps(image.grid)]
        pairs += [(f"{top} on {name}", top, name) for top in tops[:1]]
    pairs += [(f"{name} on its μ-map", name, f"{name}.mu_map") for name in result.mu_maps]
    for title, top, under in pairs:
        caption = "Check here that the two are aligned."
        for key, each in registered.items():
            if key.partition("[")[0] in (under, top):
                caption += f" {key} was registered to {each['to']}: {each['motion']}."
        yield Overlay(title, top, under, caption)
