"""Siemens raw data through twixtools. Fields map to ISMRMRD's as in siemens_to_ismrmrd."""

import io
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .assembly import assemble
from .protocol import EPI, MULTIBAND, Protocol, Space, exam_of, known_position
from .readouts import Readouts, blank_heads, flag
from .selection import SelectingReader, choices

_FLAGS = {
    "NOISEADJSCAN": "NOISE_MEASUREMENT",
    "PATREFSCAN": "PARALLEL_CALIBRATION",
    "PATREFANDIMASCAN": "PARALLEL_CALIBRATION_AND_IMAGING",
    "REFLECT": "REVERSE",
    "PHASCOR": "PHASECORR_DATA",
    "RTFEEDBACK": "RTFEEDBACK_DATA",
    "HPFEEDBACK": "HPFEEDBACK_DATA",
    "REFPHASESTABSCAN": "PHASE_STABILIZATION_REFERENCE",
    "PHASESTABSCAN": "PHASE_STABILIZATION",
    "RETRO_DUMMYSCAN": "DUMMYSCAN_DATA",
    "noname60": "NAVIGATION_DATA",
}
_COUNTERS = {
    "Lin": "kspace_encode_step_1",
    "Par": "kspace_encode_step_2",
    "Ave": "average",
    "Sli": "slice",
    "Eco": "contrast",
    "Phs": "phase",
    "Rep": "repetition",
    "Set": "set",
}
_CALIBRATION_MODES = {2: "embedded", 4: "separate", 8: "separate"} | dict.fromkeys(
    (16, 32, 64), "interleaved"
)
_TRAJECTORIES = {4: "spiral", 8: "BLADE"}
_CARTESIAN, _RADIAL, _THREE_D = 1, 2, 4
_NOISE_BANDWIDTH = 0.793  # not in the file; siemens_to_ismrmrd states it for every scanner


class TwixReader(SelectingReader):
    """The last measurement of a Cartesian or radial meas.dat, with the noise of an earlier one."""

    suffixes = (".dat",)

    def read(self, path: Path) -> petmr.KSpace:
        with path.open("rb") as file:
            *earlier, last = _measurements(path)
            protocol, table = _parsed(file, last)
            imaging, reference = self._select(table, protocol)
            noise = table[table.flagged("NOISE_MEASUREMENT")]
            for measurement in reversed(earlier):
                if not len(noise):
                    other = _table(_blocks(file, measurement), measurement["hdr"])
                    alike = other.heads["active_channels"] == imaging.common("active_channels")
                    noise = other[other.flagged("NOISE_MEASUREMENT") & alike]
            return assemble(
                imaging, reference, noise, protocol, "the twix file", angles=self.spoke_angles
            )

    def exam(self, path: Path) -> petmr.Exam:
        stated = _measurements(path)[-1]["hdr"].get("Config", {}).get("PatientID") or ""
        # twixtools reads digits as a number, which has lost any leading zeros.
        return exam_of(stated if isinstance(stated, str) else "")

    @classmethod
    def describe(cls, path: Path) -> dict[str, Any] | None:
        with path.open("rb") as file:
            protocol, table = _parsed(file, _measurements(path)[-1])
        return choices(table, protocol)


@contextmanager
def _parsing() -> Iterator[None]:
    """twixtools prints its warnings, and fails on damage in whatever way it happens to."""
    try:
        with redirect_stdout(io.StringIO()):
            yield
    except InputError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        OverflowError,
        struct.error,
    ) as error:
        raise InputError(
            f"is not a whole Siemens twix file ({type(error).__name__}: {error}). Export it again."
        ) from None


def _measurements(path: Path) -> list[dict[str, Any]]:
    import twixtools

    with _parsing():
        only_headers = {"parse_data": False, "parse_geometry": False, "parse_pmu": False}
        measurements = twixtools.read_twix(str(path), verbose=False, **only_headers)
    if not measurements:
        raise InputError("is not a Siemens twix file with a measurement in it. Export it again.")
    return measurements


def _parsed(file: BinaryIO, measurement: Mapping[str, Any]) -> tuple[Protocol, Readouts]:
    blocks = _blocks(file, measurement)
    with _parsing():
        lines = [block for block in blocks if block.is_image_scan()]
        if not lines:
            raise InputError("holds no imaging readouts. Check that it is not an adjustment scan.")
        if any(block.is_flag_set("SLICE_ACCEL_REFSCAN") for block in blocks):
            raise InputError(MULTIBAND)
        centre = (lines[0].mdh.CenterPar, lines[0].mdh.CenterLin)
        return _protocol(measurement["hdr"], centre), _table(blocks, measurement["hdr"])


def _blocks(file: BinaryIO, measurement: Mapping[str, Any]) -> list[Any]:
    """Walked here, for twixtools' own loop does not notice a truncated file and may never end."""
    from twixtools.mdb import Mdb

    entry, size = measurement.get("raidfile_hdr"), file.seek(0, io.SEEK_END)
    position = len(measurement["hdr_str"]) + (0 if entry is None else int(entry["off_"]))
    blocks: list[Any] = []
    with _parsing():
        while position + 128 <= size:
            file.seek(position)
            block = Mdb(file, entry is not None)
            if block.is_flag_set("ACQEND"):
                return blocks
            if block.dma_len <= 0:
                break
            position += int(block.dma_len)
            if not block.is_flag_set("SYNCDATA"):
                blocks.append(block)
    raise InputError("ends before its measurement does, so it is truncated. Export it again.")


def _table(blocks: list[Any], header: Mapping[str, Any]) -> Readouts:
    from scipy.spatial.transform import Rotation

    heads, mdhs = blank_heads(len(blocks)), [block.mdh for block in blocks]
    with _parsing():
        for theirs, ours in _FLAGS.items():
            heads["flags"][[block.is_flag_set(theirs) for block in blocks]] |= flag(ours)
        for theirs, ours in _COUNTERS.items():
            heads["idx"][ours] = [getattr(mdh.Counter, theirs) for mdh in mdhs]
        for head, mdh in zip(heads, mdhs, strict=True):
            head["number_of_samples"], head["active_channels"] = mdh.SamplesInScan, mdh.UsedChannels
            head["discard_pre"], head["discard_post"] = mdh.CutOff.Pre, mdh.CutOff.Post
            head["idx"]["user"][5:7] = mdh.CenterLin, mdh.CenterPar
            head["center_sample"], place = mdh.CenterCol, mdh.SliceData.SlicePos
            head["position"] = (place.Sag, place.Cor, place.Tra)
        turns = np.array([tuple(mdh.SliceData.Quaternion) for mdh in mdhs]).reshape(-1, 4)
        if (known := turns.any(axis=1)).any():
            columns = Rotation.from_quat(turns[known][:, [1, 2, 3, 0]]).as_matrix()
            for column, key in enumerate(("phase_dir", "read_dir", "slice_dir")):
                heads[key][known] = columns[..., column]
        heads["sample_time_us"] = float(header["MeasYaps"]["sRXSPEC"]["alDwellTime"][0]) / 1000
        is_noise = heads["flags"] & flag("NOISE_MEASUREMENT") != 0
        heads["sample_time_us"][is_noise] = [
            _noise_dwell_us(b, header) for b, n in zip(blocks, is_noise, strict=True) if n
        ]

    def fetch(row: int) -> Array:
        with _parsing():
            return np.ascontiguousarray(blocks[row].data).view(np.float32)

    return Readouts(heads, np.arange(len(heads)), fetch)


def _noise_dwell_us(block: Any, header: Mapping[str, Any]) -> float:
    """The file does not hold it; these are the values that siemens_to_ismrmrd uses."""
    protocol = str(header["MeasYaps"].get("tProtocolName"))
    if "AdjQuietCoilSens" in protocol:
        return 4.0
    if "AdjCoilSens" in protocol or "XA" in str(header.get("Dicom", {}).get("SoftwareVersions")):
        return 5.0
    samples = max(1, block.mdh.SamplesInScan)
    return 76800 // samples / 10 if block.version_is_ve else 1e6 / 130 / samples


def _protocol(header: Mapping[str, Any], centre_lines: tuple[int, int]) -> Protocol:
    yaps = header["MeasYaps"]
    kspace, slab = yaps["sKSpace"], yaps["sSliceArray"]["asSlice"][0]

    def derived(key: str) -> Any:
        values = (header.get(part, {}).get(key) for part in ("Config", "Dicom", "Meas"))
        return next(filter(None, values), None)

    def code(value: object) -> int:
        return int(value, 0) if isinstance(value, str) else int(value)  # type: ignore[call-overload]

    if (trajectory := code(kspace.get("ucTrajectory", _CARTESIAN))) not in (_CARTESIAN, _RADIAL):
        raise InputError(
            f"holds {_TRAJECTORIES.get(trajectory, 'non-Cartesian')} data, whose trajectory twix "
            "does not store. Convert it to ISMRMRD with its trajectory."
        )
    if yaps.get("sFastImaging", {}).get("lEPIFactor", 1) > 1 and derived(
        "alRegridRampupTime"
    ) not in (None, 0):
        raise InputError(EPI)
    is_3d = code(kspace["ucDimension"]) == _THREE_D
    fov_mm = np.array([slab["dThickness"], slab["dPhaseFOV"], slab["dReadoutFOV"]], float)
    oversampling = [
        1 + is_3d * float(kspace.get("dSliceOversamplingForDialog", 0)),
        1 + float(kspace.get("dPhaseOversamplingForDialog") or derived("phaseOversampling") or 0),
        float(derived("flReadoutOSFactor") or 2),
    ]
    base = int(kspace["lBaseResolution"])
    encoded = [
        kspace["lPartitions"] if is_3d else 1,
        kspace["lPhaseEncodingLines"],
        round(base * oversampling[2]),
    ]
    recon = [
        kspace["lImagesPerSlab"] if is_3d else 1,
        round(base * slab["dPhaseFOV"] / slab["dReadoutFOV"]),
        base,
    ]
    table = [float(derived(f"lGlobalTablePos{axis}") or 0) for axis in ("Sag", "Cor", "Tra")]
    return Protocol(
        is_cartesian=trajectory == _CARTESIAN,
        is_radial=trajectory == _RADIAL,
        encoded=(Space(np.array(encoded, int), fov_mm * oversampling),),
        recon=Space(np.array(recon, int), fov_mm),
        centre_lines=(centre_lines[0] * is_3d, centre_lines[1]),
        calibration_mode=_CALIBRATION_MODES.get(code(yaps.get("sPat", {}).get("ucRefScanMode", 1))),
        patient_position=known_position(derived("tPatientPosition") or derived("PatientPosition")),
        vendor="siemens",
        noise_bandwidth=_NOISE_BANDWIDTH,
        table_offset_mm=np.array(table),
        frame=str(derived("FrameOfReference") or ""),
    )
