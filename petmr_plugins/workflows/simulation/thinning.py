"""Less dose or fewer readouts, from a study that has more."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ...acquisition.mr.channel import MrInputs
from ...base.arrays import Array
from ...base.errors import InputError, located, warn
from ...base.settings import for_channel
from ...model.data.kspace import KSpace
from ...model.data.sampling import lattice_axes
from ...model.data.sinogram import Sinogram
from ...plugins.formats import Content, Reader
from ...studyfile.correcting import corrected_parts
from ...studyfile.parsing import StudyFile
from ...studyfile.reading import read_inputs
from .layout import Layout
from .settings import Thinning
from .trajectories import varying_density

_CALIBRATION_LINES = 16
_IN_THE_NEW_FILES = {
    "background",
    "randoms",
    "delayeds",
    "scatter",
    "norm",
    "dead_time",
    "inverse_norm",
    "additive_term",
    "gradient_delays",
    "coils_from_contrast",
    "calibration",
    "motion",
    "frames",
}
_FILLED_IN = ("psf_fwhm_mm", "calibration_factor", "skip_air")
"""A scanner's own files get these by default, and the new ones would not."""


def thinned(file: StudyFile, settings: Thinning) -> Layout:
    """The new study's images keep the units of the old one's."""
    inputs, tables = read_inputs(file), {}
    files: dict[str, Content] = {}
    for name, acquisition in inputs.channels.items():
        rng = np.random.default_rng([settings.seed, *name.encode()])
        item, data = acquisition.item, acquisition.data
        resolved = item.resolved()
        table = {key: resolved[key] for key in item.table.model_fields_set - _IN_THE_NEW_FILES}
        with located(f"{file.path}: {item.where}"):
            if file.channels[name].models:
                raise InputError("its model may hold data of its own. Thin it without that key.")
            if isinstance(data, KSpace):
                acceleration = for_channel(settings.acceleration, name, 1.0)
                files[f"{name}.h5"] = _fewer_readouts(data, acceleration, rng)
                table |= {"data": f"{name}.h5", "transform": None}  # it is stored where it was put
                table |= {"offset_mm": [0, 0, 0]} if item.table.is_placed else {}
                if resolved["gradient_delays"] not in (None, "auto"):  # any are in the trajectory
                    table["gradient_delays"] = "none"
                if scan := cast(MrInputs, acquisition.given).calibration:
                    table["calibration"] = f"{name}.calibration.h5"
                    files[table["calibration"]] = replace(scan, table_mm=None)
                if inputs.source.echoes.get(name, name) != name:
                    warn(f"{name} gets a file of its own, and no longer shares its coil maps.")
            else:
                share = for_channel(settings.dose, name, 1.0)
                whole: Any = corrected_parts(inputs, name)
                parts = _fewer_counts(whole, acquisition.gantry, share, rng)
                files |= {f"{name}-{key}.hs": part for key, part in parts.items()}
                table |= {key: f"{name}-{key}.hs" for key in parts}
                table |= {key: value for key, value in data.scan.facts().items() if value}
                if whole.timing:
                    table["start_s"] = data.scan.start_s
                else:  # the key would ask for a rate
                    table.pop("duration_s", None)
                used = acquisition.settings
                table |= {key: used[key] for key in _FILLED_IN if used[key] != resolved[key]}
                if (dose := acquisition.dose) and dose.exam.injected_bq:
                    table |= {"injected_mbq": dose.exam.injected_bq / 1e6}
                    table |= {"weight_kg": dose.exam.weight_kg} if dose.exam.weight_kg else {}
                for index, (part, image) in enumerate(acquisition.mu_maps):
                    if type(part.reader).read_for is not Reader.read_for:  # the old data placed it
                        files[placed := f"{name}-mu_map-{index + 1}.nii.gz"] = image
                        table["mu_map"] = _with_entry(table["mu_map"], index, placed)
                if any(data.geometry.offset_mm):
                    table["offset_mm"] = data.geometry.offset_mm
        tables[name] = dict(sorted(table.items()))
    guides = {name: item.given_keys() for name, item in file.guides.items()}
    method = {"prior": file.source.prior, "solver": file.source.solver}
    own = {} if file.source.align else {"align": False}
    return Layout({**own, "channels": tables, "guides": guides, **method}, files)


def _with_entry(given: Any, index: int, entry: str) -> list[Any]:
    entries = given if isinstance(given, list) else [given]
    return [*entries[:index], entry, *entries[index + 1 :]]


def _fewer_counts(
    whole: Any, gantry: Any, dose: float, rng: np.random.Generator
) -> dict[str, Sinogram]:
    """Keeping each count with one probability leaves Poisson counts, and scales their mean."""
    data, counts = whole.prompts, np.empty_like(whole.prompts.array)
    for view, kept in zip(data.array, counts, strict=True):
        if dose < 1 and not np.array_equal(view, np.rint(view)):
            raise InputError(
                "its prompts are not whole counts, so they cannot be thinned. Use raw prompts."
            )
        kept[...] = rng.binomial(view.astype(np.int64), dose) if dose < 1 else view
    geometry = replace(gantry, offset_mm=(0.0, 0.0, 0.0))
    norm = (
        np.ones(counts.shape[:3], np.float32) if whole.efficiencies is None else whole.efficiencies
    )
    lines = geometry if norm.ndim > 3 else replace(geometry, tof_bins=1)
    parts = {"data": Sinogram(counts, geometry), "norm": Sinogram(dose * norm, lines)}
    if (background := whole._total_background()) is not None:
        parts["background"] = Sinogram(dose * background, geometry)
    return parts


def _fewer_readouts(data: KSpace, acceleration: float, rng: np.random.Generator) -> KSpace:
    coils, length = len(data.samples), data.samples.shape[-1] if data.samples.ndim > 2 else 1
    samples = data.samples.reshape(coils, -1, length)
    trajectory, shape = data.trajectory.reshape(-1, length, 3), np.array(data.grid.shape)
    directions = np.sign(trajectory[:, -1] - trajectory[:, length // 2])
    is_parallel = len(np.unique(np.abs(directions), axis=0)) == 1
    if is_parallel and len(lattice_axes(trajectory.reshape(-1, 3), data.grid.shape)) == 3:
        # A line that was measured again, or in another slice, stays or goes as one.
        steps = np.rint(trajectory.mean(axis=1) * shape)
        places, which = np.unique(steps, axis=0, return_inverse=True)
        places[:, 2] *= length == 1
        kept = np.isin(which, varying_density(places, shape, acceleration, rng, _CALIBRATION_LINES))
    else:
        kept = _evenly_spread(trajectory, acceleration)
    if (reached := len(kept) / np.count_nonzero(kept)) < 0.9 * acceleration:
        warn(
            f"the centre of k-space is kept, so "
            f"the readouts fall by {reached:.2g} and not {acceleration:g}."
        )
    if (slices := data.slices) is not None:
        slices = np.repeat(slices, len(trajectory) // len(slices))[kept]
    # The table's travel is in the grid already.
    return replace(
        data, samples=samples[:, kept], trajectory=trajectory[kept], slices=slices, table_mm=None
    )


def _evenly_spread(trajectory: Array, acceleration: float) -> Array:
    """Spokes or arms at even steps in the order of their angles, the same in every partition."""
    ends = trajectory[:, -1, 1:].round(4) + 0.0
    arms, which = np.unique(ends, axis=0, return_inverse=True)
    order = np.argsort(np.arctan2(*arms.T) % np.pi, kind="stable")
    count = max(1, round(len(arms) / acceleration))
    return np.isin(which, order[np.arange(count) * len(arms) // count])
