"""A draft as the text of a study file, and as an account on the screen.

The file gets paths and measures alone. Names and dates can identify a patient.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from textwrap import wrap
from typing import Any

import tomli_w

from ...model.data.exam import Offer
from ...studyfile.schema import STUDY_VERSION
from .choosing import Draft, days_apart
from .scans import shown

_MOST_LISTED = 40
_OWN_KEYS = """\
# Randoms, scatter, dead time, decay and the scanner's resolution are corrected by default, as far
# as these files allow. Bq/mL is nominal until you give the factor of your own phantom scan.
# calibration_factor = ...
# psf_fwhm_mm = ..."""


def study_text(draft: Draft, home: Path) -> str:
    """For a study file in the folder `home`."""
    lines = ["# Made by petmr init. The manual's page on the study file has all keys."]
    for note in draft.missing:
        lines += wrap(f"Missing: {note}", 100, initial_indent="# ", subsequent_indent="# ")
    lines += [f"version = {STUDY_VERSION}", "", "[channels.pet]", 'modality = "pet"']
    lines.append(f"data = {_path(draft.scan, home)}  # {_facts(draft.scan, draft)}")
    if draft.norm:
        lines.append(f"norm = {_path(draft.norm, home)}  # {_facts(draft.norm, draft)}")
    lines += _mu_maps(draft, home)
    lines += _dose_keys(draft)
    lines.append(_OWN_KEYS)
    for number, offer in enumerate(draft.raw_mr, start=1):
        lines += ["", f"[channels.mr{number if len(draft.raw_mr) > 1 else ''}]", 'modality = "mr"']
        lines.append(f"data = {_path(offer, home)}  # {_facts(offer, draft)}")
        lines += [f"{key} = {value_text(value)}" for key, value in offer.keys.items()]
    if draft.guide:
        lines += ["", "[guides.anatomy]", *_guide(draft.guide, draft, home)]
    for spare in draft.spares["guide"]:
        lines += ["# Or:", *(f"# {line}" for line in _guide(spare, draft, home))]
    return "\n".join(lines) + "\n"


def account(draft: Draft, folder: Path) -> str:
    chosen = [
        ("PET", draft.scan),
        ("norm", draft.norm),
        ("μ-map", draft.mu_map),
        *(("hardware", each) for each in draft.hardware),
        *(("raw MR", each) for each in draft.raw_mr),
        ("anatomy", draft.guide),
    ]
    lines = ["Chosen"]
    lines += [f"  {role:9}{shown(o, folder)}: {_facts(o, draft)}" for role, o in chosen if o]
    left_out = [  # only a fault needs its cure
        f"  {shown(each, folder)}: {why if why == each.fault else why.partition('. ')[0]}"
        for each, why in draft.left_out.items()
    ]
    if left_out:
        lines += ["Left out", *left_out[:_MOST_LISTED]]
        lines += [f"  and {len(left_out) - _MOST_LISTED} more"] * (len(left_out) > _MOST_LISTED)
    if draft.missing:
        lines += ["Missing", *(f"  {note}" for note in draft.missing)]
    return "\n".join(lines)


def _mu_maps(draft: Draft, home: Path) -> Iterator[str]:
    if draft.mu_map is None:
        return

    def line(offer: Offer) -> str:
        entry = _path(offer, home)
        if offer.keys:
            keys = (f"{key} = {value_text(value)}" for key, value in offer.keys.items())
            entry = f"{{ image = {entry}, {', '.join(keys)} }}"
        return f"{entry},  # {_facts(offer, draft)}"

    yield "mu_map = [  # these are summed"
    yield f"    {line(draft.mu_map)}"
    yield from (f"    # {line(each)}; in place of the first" for each in draft.spares["mu_map"])
    yield from (f"    {line(each)}" for each in draft.hardware)
    yield from (f"    # {line(each)}" for each in draft.spares.get("hardware", ()))
    yield "]"


def _dose_keys(draft: Draft) -> Iterator[str]:
    exams = [each.exam for each in (draft.scan, draft.mu_map) if each]
    if not draft.scan.exam.injected_bq:
        yield "# injected_mbq = ...  # for SUV; no header states it"
    if not any(each.weight_kg for each in exams):
        yield "# weight_kg = ...  # for SUV; no header states it"


def _guide(offer: Offer, draft: Draft, home: Path) -> Iterator[str]:
    yield f"image = {_path(offer, home)}  # {_facts(offer, draft)}"
    yield from (f"{key} = {value_text(value)}" for key, value in offer.keys.items())


def _facts(offer: Offer, draft: Draft) -> str:
    facts = [offer.kind * (offer.kind != "image"), offer.summary]
    if offer.kind == "norm" and math.isfinite(days := days_apart(draft.scan, offer)):
        facts = [f"{days:.0f} days from the scan" if days > 1.5 else "within a day of the scan"]
    elif offer.kind in ("image", "k-space") and offer.grid:
        facts.append(" × ".join(f"{mm:.3g}" for mm in offer.grid.voxel_size_mm) + " mm")
    return " ".join(", ".join(filter(None, facts)).split())


def _path(offer: Offer, home: Path) -> str:
    return path_text(offer.path, home)


def path_text(path: Path, home: Path) -> str:
    """Relative, so that the two can move together, unless they share no folder."""
    path, home = Path(os.path.abspath(path)), home.resolve()  # noqa: PTH100  (keeps links)
    shares_folder = path.parts[:2] == home.parts[:2]
    return value_text(Path(os.path.relpath(path, home) if shares_folder else path).as_posix())


def value_text(value: Any) -> str:
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip()
