"""What goes with a PET scan: its norm, μ-maps, raw MR and anatomy."""

import filecmp
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...acquisition.pet.checks import NO_HARDWARE
from ...base.errors import InputError
from ...model.data.exam import Exam, Offer, are_two_patients, are_two_scanners, differ_in
from .scans import RAW_PET, is_same_scan, shown

_MU_MAP = re.compile(r"(?<![a-z])(m?u|μ)[-_ ]?map(?![a-z])", re.IGNORECASE)
_HARDWARE = re.compile(r"hardware|(?<![a-z])hw(?![a-z])", re.IGNORECASE)
_WITH_BONE = re.compile(r"(?<![a-z])(ute|p?ct)(?![a-z])|bone", re.IGNORECASE)
_T1 = re.compile(r"(?<![a-z])t1|mp2?-?rage|bravo|spgr", re.IGNORECASE)
_ANATOMY = re.compile(rf"{_T1.pattern}|(?<![a-z])t2|flair|anat", re.IGNORECASE)
_SCOUT = re.compile(r"locali[sz]er|scout", re.IGNORECASE)
_FEWEST_SLICES, _MOST_HARDWARE, _OLDEST_NORM_DAYS = 8, 4, 31
_BRAIN_SHARE = 0.5
"""Of the PET rings' length. Anatomy that covers more is no better for it."""
_T1_BONUS = 2.0
"""A T1 image is preferred to another, unless its voxels are this many times as long."""


@dataclass
class Draft:
    scan: Offer
    norm: Offer | None = None
    mu_map: Offer | None = None
    hardware: list[Offer] = field(default_factory=list)
    raw_mr: list[Offer] = field(default_factory=list)
    guide: Offer | None = None
    spares: dict[str, list[Offer]] = field(default_factory=dict)
    """What could serve as well, for "mu_map", "hardware" and "guide"."""
    left_out: dict[Offer, str] = field(default_factory=dict)
    """With the reason."""
    missing: list[str] = field(default_factory=list)
    """These are written too, so they name no patient or file."""


def draft_for(scan: Offer, offers: Sequence[Offer], folder: Path) -> Draft:
    return _Chooser(scan, offers, folder).draft


def days_apart(one: Offer, other: Offer) -> float:
    first, second = one.exam.began, other.exam.began
    return abs((first - second).total_seconds()) / 86400 if first and second else math.inf


class _Chooser:
    def __init__(self, scan: Offer, offers: Sequence[Offer], folder: Path) -> None:
        self.draft, self._scan, self._folder = Draft(scan), scan, folder
        self._frame = scan.exam.text("FrameOfReferenceUID")

        def of(*kinds: str) -> list[Offer]:
            return [each for each in offers if each.kind in kinds and each is not scan]

        for each in of(*RAW_PET):
            reason = "the same scan" if is_same_scan(scan, each) else "another scan"
            self.draft.left_out[each] = each.fault or reason
        mu_maps = [each for each in of("image") if _is_mu_map(each)]
        hardware = [each for each in mu_maps if _HARDWARE.search(_label(each))]
        self._check_one_patient(of("image"))
        self._norm(of("norm"))
        self._mu_map([each for each in mu_maps if each not in hardware])
        self._hardware([*of("hardware"), *hardware])
        self._raw_mr(of("k-space"))
        self._guide([each for each in of("image") if each not in mu_maps])
        self.draft.left_out |= {
            each: each.fault or f"no part of a study ({each.summary})" for each in of("other")
        }

    def _check_one_patient(self, images: Sequence[Offer]) -> None:
        if self._scan.exam.text("PatientID") or self._scan.exam.text("PatientName"):
            return
        for one, other in combinations(images, 2):
            if are_two_patients(one.exam, other.exam):
                raise InputError(
                    f"{shown(one, self._folder)} and {shown(other, self._folder)} are of two "
                    "patients, and the raw PET names none. Move the other patient's files away."
                )

    def _norm(self, norms: Sequence[Offer]) -> None:
        def objection(norm: Offer) -> str:
            if are_two_scanners(self._scan.exam, norm.exam):
                return "is from another scanner. Export the norm of the one that took the scan."
            return norm.fault

        def rank(norm: Offer) -> tuple[float, float]:
            """The raw headers' own dates come first, for an anonymiser leaves them alone."""
            by_dicom = (replace(o, exam=Exam.from_dicom(o.exam.dicom)) for o in (self._scan, norm))
            return days_apart(self._scan, norm), days_apart(*by_dicom)

        ranked = self._ranked(norms, objection, rank, is_needed=True)
        self.draft.norm = norm = next(iter(ranked), None)
        self.draft.left_out |= dict.fromkeys(ranked[1:], "a norm that is no nearer in date")
        if norm is None:
            self.draft.missing.append(
                "A norm. Without it, the image has stripes and no Bq/mL. Export that of the scan."
            )
        elif _OLDEST_NORM_DAYS < (days := days_apart(self._scan, norm)) < math.inf:
            self.draft.missing.append(
                f"A norm of the scan's own time: this one is {days:.0f} days from it, and "
                "detectors drift."
            )

    def _mu_map(self, mu_maps: Sequence[Offer]) -> None:
        def rank(each: Offer) -> tuple[Any, ...]:
            return (
                self._is_other_visit(each),
                -round(self._coverage(each), 1),
                not each.unit,
                not _WITH_BONE.search(_label(each)),
                days_apart(self._scan, each),
            )

        ranked = self._ranked(mu_maps, self._objection, rank, is_needed=True)
        self.draft.mu_map = chosen = next(iter(ranked), None)
        self._keep_spare("mu_map", ranked[1:], "another μ-map")
        if chosen is None:
            self.draft.missing.append(
                "A μ-map. Without it, attenuation and scatter are not corrected. Export the "
                "scanner's UMAP series."
            )
        elif self._is_other_visit(chosen):
            self.draft.missing.append(
                "A μ-map of this visit. The one that is here needs register_to or offset_mm."
            )
        elif chosen.grid:
            self._frame = self._frame or chosen.grid.frame

    def _hardware(self, maps: Sequence[Offer]) -> None:
        usable = self._ranked(maps, self._objection, lambda each: each.path)
        if len(usable) > _MOST_HARDWARE:  # the scanner's whole collection
            self._keep_spare("hardware", usable, "hardware that may not have been in use")
            self.draft.missing.append(
                "Which hardware was in the scanner. Take the # from its lines in mu_map."
            )
        elif usable and self.draft.mu_map:
            self.draft.hardware = usable
        elif self.draft.mu_map:
            self.draft.missing.append(f"Hardware μ-maps. {NO_HARDWARE}")
        else:
            self.draft.left_out |= dict.fromkeys(usable, "of no use without the patient's μ-map")

    def _raw_mr(self, scans: Sequence[Offer]) -> None:
        self.draft.raw_mr = self._ranked(scans, self._mr_objection, lambda each: each.path)

    def _guide(self, images: Sequence[Offer]) -> None:
        def objection(each: Offer) -> str:
            is_mr = each.exam.dicom is not None or _ANATOMY.search(_label(each))
            return self._mr_objection(each) if is_mr else "its name does not say what it shows"

        def rank(each: Offer) -> tuple[Any, ...]:
            assert each.grid is not None
            bonus, size = _T1_BONUS if _T1.search(_label(each)) else 1, each.grid.voxel_size_mm
            return (
                -round(min(self._coverage(each), _BRAIN_SHARE) / _BRAIN_SHARE * 2),
                round((size.max() * size.prod() ** (1 / 3)) ** 0.5 / bonus, 2),
                "DERIVED" in each.exam.text("ImageType"),
                days_apart(self._scan, each),
            )

        ranked = self._ranked(images, objection, rank)
        self.draft.guide = next(iter(ranked), None)
        self._keep_spare("guide", ranked[1:], "a second choice for the anatomy")
        if not (ranked or self.draft.raw_mr):
            self.draft.missing.append(
                "An MR image of this visit, so PET is reconstructed alone. Export a 3D T1 series."
            )

    def _ranked(
        self,
        offers: Sequence[Offer],
        objection: Callable[[Offer], str],
        rank: Callable[[Offer], Any],
        *,
        is_needed: bool = False,
    ) -> list[Offer]:
        """The usable ones, best first. If one `is_needed` and none is usable, that is an error."""
        refused = {each: reason for each in offers if (reason := objection(each))}
        if is_needed and offers and len(refused) == len(offers):
            raise InputError(f"{shown(offers[0], self._folder)}: {refused[offers[0]]}")
        for first, second in combinations(offers, 2):
            if first not in refused and _is_copy(first, second):
                refused.setdefault(second, "a copy of another file")
        self.draft.left_out |= refused
        return sorted((each for each in offers if each not in refused), key=rank)

    def _keep_spare(self, role: str, offers: Iterable[Offer], reason: str) -> None:
        self.draft.spares[role] = spares = list(offers)
        self.draft.left_out |= dict.fromkeys(spares, reason)

    def _objection(self, offer: Offer) -> str:
        if are_two_patients(self._scan.exam, offer.exam):
            return "is of another patient than the PET scan. Export this patient's own."
        if not self._reaches_middle(offer):
            return "misses the middle of the PET rings. Export that of this bed position."
        return offer.fault

    def _mr_objection(self, offer: Offer) -> str:
        is_thin = offer.grid and min(offer.grid.shape) < _FEWEST_SLICES
        if is_thin or _SCOUT.search(_label(offer)):
            return "a localiser, or too few slices"
        if not (reason := self._objection(offer)) and self._is_other_visit(offer):
            return "of another visit, or in another frame of reference: it needs register_to"
        return reason

    def _is_other_visit(self, offer: Offer) -> bool:
        if self._frame and offer.grid and offer.grid.frame:
            return offer.grid.frame != self._frame
        return differ_in("StudyInstanceUID", self._scan.exam, offer.exam)

    def _reaches_middle(self, offer: Offer) -> bool:
        """Those of the next bed position overlap the rings, but not so far."""
        if not (offer.grid and self._scan.grid):
            return True
        heights = offer.grid.corners_mm[:, 2]
        return bool(heights.min() <= self._scan.grid.corners_mm[:, 2].mean() <= heights.max())

    def _coverage(self, offer: Offer) -> float:
        """The share of the PET rings' length that it reaches."""
        if not (offer.grid and self._scan.grid):
            return 1.0
        ours, theirs = (each.corners_mm[:, 2] for each in (self._scan.grid, offer.grid))
        return float(np.ptp(theirs.clip(ours.min(), ours.max())) / (np.ptp(ours) or 1))


def _is_copy(one: Offer, other: Offer) -> bool:
    are_files = one.path != other.path and one.path.is_file() and other.path.is_file()
    return are_files and filecmp.cmp(one.path, other.path, shallow=False)


def _label(offer: Offer) -> str:
    """All that may say what it shows."""
    keys = ("ProtocolName", "SequenceName")
    return " ".join([offer.name or offer.path.name, *map(offer.exam.text, keys)])


def _is_mu_map(offer: Offer) -> bool:
    if offer.unit:
        return offer.unit in ("1/cm", "1/mm", "1e-4/cm")
    # The other series of a Dixon scan go on with "_in" or "_W".
    found = _MU_MAP.search(offer.name or offer.path.name)
    return found is not None and not offer.name[found.end() :].strip('"')
