"""The readers of mMR raw data."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import NonNegativeFloat, model_validator

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from ..binning import Binning, ReducingReader, check_fits
from ..header import Header, plain
from ..scans import note_no_start
from .exams import exam_of, patient_position, placed, scan_of
from .exports import SUFFIXES, siemens_dialect, siemens_header
from .layout import mmr, stored_binning, stored_geometry
from .listmode import ListMode
from .norm import check_components, expand_norm
from .singles import stated_rates
from .sinograms import check_uncompressed, is_compressed, read_counts, sinogram_geometry
from .stream import events_of

_USUAL_SPAN, _POLLING_S = 11, 2.1


class _MmrReader(ReducingReader):
    suffixes = (".hdr", *SUFFIXES)
    has_private_names = reads_scanner_files = True
    dialect: ClassVar[str]
    kind: ClassVar[Literal["list mode", "sinogram", "norm"]]

    @classmethod
    def accepts(cls, path: Path) -> bool:
        return siemens_dialect(path) == cls.dialect

    def exam(self, path: Path) -> petmr.Exam:
        return exam_of(siemens_header(path))

    def companions(self, path: Path) -> list[Path]:
        header = siemens_header(path)
        return [header.path, header.data_path]

    @classmethod
    def offers(cls, path: Path) -> list[petmr.Offer]:
        offer = petmr.Offer(cls.kind, path)
        try:
            header = siemens_header(path)
            is_copy = path.suffix.lower() == ".stir" and path.with_suffix("").is_file()
            if header.path != path or is_copy:  # as for a .bf file, another offers the data
                return []
            offer = replace(offer, exam=exam_of(header))
            return [cls._checked(offer, header)]
        except InputError as error:
            return [replace(offer, fault=str(error))]

    @classmethod
    @abstractmethod
    def _checked(cls, offer: petmr.Offer, header: Header) -> petmr.Offer:
        """`offer` with what it covers, unless the header or the data's length shows a fault."""


class NormReader(_MmrReader):
    """The mMR's component norm, as efficiencies. In a study it takes the data's bins."""

    dialect, kind = "siemens norm", "norm"

    def read(self, path: Path) -> petmr.Sinogram:
        header = siemens_header(path)
        scanner = mmr(header)
        stored = stored_geometry(header, scanner.detectors_per_ring // 2, scanner.max_bins)
        check_fits(geometry := self._geometry(stored, _USUAL_SPAN))
        return expand_norm(header, geometry)

    def read_like(self, path: Path, geometry: petmr.SinogramGeometry) -> petmr.Sinogram:
        return expand_norm(siemens_header(path), geometry)

    def read_for(
        self, path: Path, data: petmr.Sinogram, exams: Sequence[petmr.Exam]
    ) -> petmr.Sinogram:
        return expand_norm(siemens_header(path), data.geometry, data.singles)

    @classmethod
    def _checked(cls, offer: petmr.Offer, header: Header) -> petmr.Offer:
        check_components(header)
        return offer

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any]:
        header = siemens_header(path)
        check_components(header)
        return {
            "kind": "norm",
            "scanner": mmr(header).name,
            "components": list(header.starting_with("%normalization component [").values()),
        }


class _CountsReader(_MmrReader):
    events: Literal["prompts", "delayeds"] = "prompts"
    """Which coincidences to give. The prompts bring their delayeds along, for the randoms."""
    patient_position: petmr.PatientPosition | None = None
    """How the patient lay, for headers that do not say."""
    offset_mm: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The patient position of the scanner's middle, with the bed at 0. By default that which an
    export states."""

    def _sinogram(
        self,
        header: Header,
        bins: Binning,
        counts: tuple[Array, Array | None],
        scan: petmr.PetScan,
        singles: Array | None,
    ) -> petmr.Sinogram:
        offset_mm = self.offset_mm if "offset_mm" in self.model_fields_set else None
        geometry = placed(bins.geometry, header, self.patient_position, offset_mm)
        prompts, delayeds = counts
        if self.events == "prompts":
            return petmr.Sinogram(prompts, geometry, delayeds=delayeds, scan=scan, singles=singles)
        if delayeds is None:
            raise InputError("holds no delayeds. Remove the key events.")
        return petmr.Sinogram(delayeds, geometry, scan=scan)


class ListModeReader(_CountsReader):
    """The mMR's 32-bit list mode, streamed into prompts and delayeds."""

    dialect, kind = "siemens list mode", "list mode"

    time_window_s: tuple[NonNegativeFloat, NonNegativeFloat] | None = None
    """[start, end] in seconds from the start of the scan. By default, all of it."""

    @model_validator(mode="after")
    def _window_has_length(self) -> Self:
        if self.time_window_s and not self.time_window_s[0] < self.time_window_s[1] < 1e9:
            raise ValueError("time_window_s must end after it starts. Give [start, end]")
        return self

    def read(self, path: Path) -> petmr.Sinogram:
        header = siemens_header(path)
        stored = _list_geometry(header)
        bins, stream = (
            stored_binning(stored, self._geometry(stored, _USUAL_SPAN)),
            ListMode(header, self.time_window_s),
        )
        stream.check_length(must_be_whole=header.is_export and not self.time_window_s)
        counts = stream.histogram(bins)
        scan = scan_of(header, *stream.frame_s())
        data = self._sinogram(header, bins, counts, scan, self._singles(header, stream))
        are_prompts = self.events == "prompts"
        return replace(data, events=events_of(header, stored, scan)) if are_prompts else data

    def _singles(self, header: Header, stream: ListMode) -> Array | None:
        """A short window may fall between two polls, and then takes those around it."""
        if (rates := stream.polls.rates()) is not None or not self.time_window_s:
            return rates
        start_s, end_s = self.time_window_s
        wider = ListMode(header, (max(0, start_s - _POLLING_S), end_s + _POLLING_S))
        wider.totals()
        return wider.polls.rates()

    @classmethod
    def _checked(cls, offer: petmr.Offer, header: Header) -> petmr.Offer:
        stored, stream = _list_geometry(header), ListMode(header, None)
        stream.check_length(must_be_whole=header.is_export)
        scan = scan_of(header, 0, header.number("image duration (sec)", 0.0) or None)
        offer = _counts_offer(offer, header, stored, scan)
        is_cut = stream.words < stream.stated_words
        return replace(offer, summary=f"{offer.summary}, but cut short") if is_cut else offer

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any]:
        header = siemens_header(path)
        stored, stream = _list_geometry(header), ListMode(header, None)
        stream.check_length(must_be_whole=False)
        prompts, delayeds = stream.totals()
        return {
            "kind": "list mode",
            "summary": str(stored),
            "words": stream.words,
            "prompts": prompts,
            "delayeds": delayeds,
            "patient_position": patient_position(header, None),
            **scan_of(header, *stream.frame_s()).facts(),
        }


class SinogramReader(_CountsReader):
    """The mMR's uncompressed sinograms: prompts with their delayeds, or a norm."""

    dialect, kind = "siemens sinogram", "sinogram"

    def read(self, path: Path) -> petmr.Sinogram:
        header = siemens_header(path)
        stored = sinogram_geometry(header)
        span = None if self.max_ring_difference is None else header.count("%axial compression")
        return self._read(header, stored_binning(stored, self._geometry(stored, span)))

    def read_like(self, path: Path, geometry: petmr.SinogramGeometry) -> petmr.Sinogram:
        header = siemens_header(path)
        stored = sinogram_geometry(header)
        if geometry.shape == stored.shape or geometry.scanner != stored.scanner:
            return self.read(path)
        return self._read(header, stored_binning(stored, geometry))

    def read_correction(
        self, key: str, paths: Mapping[str, Path], data: petmr.Sinogram, exams: Sequence[petmr.Exam]
    ) -> petmr.Sinogram:
        found = self.read_like(paths[key], data.geometry)
        stored = sinogram_geometry(siemens_header(paths[key]))
        is_summed = stored_binning(stored, found.geometry).lines_summed.max() > 1
        if is_summed and key in ("inverse_norm", "additive_term"):
            raise InputError(
                f"has more bins than the data, and those of an {key} do not add up. Give the "
                "scanner's norm as norm, and counts as background."
            )
        return found

    def _read(self, header: Header, bins: Binning) -> petmr.Sinogram:
        counts = read_counts(header, bins)
        return self._sinogram(header, bins, counts, _sinogram_scan(header), stated_rates(header))

    @classmethod
    def _checked(cls, offer: petmr.Offer, header: Header) -> petmr.Offer:
        if plain(header.text("PET data type")) != "emission":
            return replace(offer, kind="other", summary="no emission data")
        check_uncompressed(header)
        stored = sinogram_geometry(header)
        header.map_values(stored.shape, header.count("number of scan data types", 1))
        return _counts_offer(offer, header, stored, _sinogram_scan(header))

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        header = siemens_header(path)
        if header.data_path.is_file() and not is_compressed(header):
            return None
        geometry = sinogram_geometry(header)
        return {
            "kind": "sinogram header",
            "summary": str(geometry),
            "shape": list(geometry.shape),
            "patient_position": patient_position(header, None),
            **_sinogram_scan(header).facts(),
            "note": "Its data is compressed." if is_compressed(header) else "Its data is missing.",
        }


def _counts_offer(
    offer: petmr.Offer, header: Header, stored: petmr.SinogramGeometry, scan: petmr.PetScan
) -> petmr.Offer:
    facts = [
        offer.exam.radionuclide,
        f"{scan.duration_s:.0f} s" if scan.duration_s else "",
        f"from {scan.start_s:.0f} s into the scan" if scan.start_s else "",
        f"{scan.uptake_s / 60:.0f} min after the injection" if scan.uptake_s else "",
        "no time of injection, which SUV needs as uptake_s" if scan.uptake_s is None else "",
        f"bed at {offer.exam.bed_mm:g} mm" if offer.exam.bed_mm else "",
    ]
    grid = placed(stored, header, None, None).grid()
    return replace(offer, summary=", ".join(filter(None, facts)), grid=grid)


def _list_geometry(header: Header) -> petmr.SinogramGeometry:
    # The header's segment table is that of span 11 whatever the addresses are, so it is ignored.
    views, bins = (header.count(f"%number of {name}") for name in ("views", "projections"))
    return stored_geometry(header, views, bins)


def _sinogram_scan(header: Header) -> petmr.PetScan:
    duration_s = header.number("%image duration from timing tags (msec)", 0.0) / 1000
    duration_s = duration_s or header.number("image duration (sec)", 0.0)
    if duration_s and "image relative start time (sec)" not in header:
        note_no_start(header)
    return scan_of(
        header, header.number("image relative start time (sec)", 0.0), duration_s or None
    )
