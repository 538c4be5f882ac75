"""What a Siemens header says about the scan, its tracer, and its place."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import InputError

from ..header import Header
from ..scans import BED, TILT, VERTICAL_BED, bed_sign, named_decay
from .exports import csa_numbers

_OLDEST_INJECTION_S = 30 * 86400
_LATEST_INJECTION_S = 600
"""A dynamic scan starts a little before it."""
_OFFSET_SIGNS = {"syngo MR B18P": -1, "syngo MR B20P": 1, "syngo MR E11": 1}
"""By the scanner's software, as NiftyPET has them."""
_ZONE_STEP, _CLOCK_ERROR = timedelta(minutes=15), timedelta(minutes=3)


def scan_of(header: Header, start_s: float, duration_s: float | None) -> petmr.PetScan:
    low, high = (
        header.positive(f"%energy window {end} level (keV) [1]") for end in ("lower", "upper")
    )
    half_life_s, branching_fraction = named_decay(header.text("isotope name", ""))
    began, injected = _moment(header, "%study"), _moment(header, "%tracer injection")
    uptake_s = (began - injected).total_seconds() if began and injected else None
    if uptake_s is not None and uptake_s < -_LATEST_INJECTION_S:
        petmr.warn(
            f"the header puts the injection {-uptake_s / 60:.0f} min after the start of the scan, "
            "which is taken for a slip. For SUV, set uptake_s."
        )
        uptake_s = None
    return petmr.PetScan(
        duration_s=duration_s,
        start_s=start_s,
        # An injection that was never entered is dated 1970.
        uptake_s=uptake_s if (uptake_s or 0) < _OLDEST_INJECTION_S else None,
        half_life_s=header.positive("isotope gamma halflife (sec)") or half_life_s,
        branching_fraction=header.positive("isotope branching factor") or branching_fraction,
        energy_window_kev=(low, high) if low and high else None,
    )


def exam_of(header: Header) -> petmr.Exam:
    injected_bq = header.number("tracer activity at time of injection (Bq)", 0.0)
    exam = petmr.Exam.from_dicom(header.dicom)
    return replace(
        exam,
        began=_on_local_clock(_moment(header, "%study"), exam.began),
        bed_mm=header.number(BED, 0.0),
        injected_bq=injected_bq if injected_bq > 0 else None,
        radionuclide=header.text("isotope name", ""),
        tracer=header.text("radiopharmaceutical", ""),
    )


def _moment(header: Header, event: str) -> datetime | None:
    date = header.text(f"{event} date (yyyy:mm:dd)", "")
    for zone, time in header.starting_with(f"{event} time (hh:mm:ss GMT").items():
        try:
            return datetime.strptime(f"{date} {time} {zone}", "%Y:%m:%d %H:%M:%S %z)")
        except ValueError:
            continue
    return None


def _on_local_clock(moment: datetime | None, local: datetime | None) -> datetime | None:
    """DICOM has the time of the scanner's zone, which Interfile need not use."""
    if moment is None:
        return local
    moment = moment.replace(tzinfo=None)
    if local and abs(gap := local - moment) < timedelta(hours=15):
        zone = round(gap / _ZONE_STEP) * _ZONE_STEP
        return moment + zone if abs(gap - zone) < _CLOCK_ERROR else moment
    return moment


def patient_position(
    header: Header, fallback: petmr.PatientPosition | None
) -> petmr.PatientPosition:
    header.assume({"%patient orientation": petmr.Exam(dicom=header.dicom).text("PatientPosition")})
    return header.patient_position(fallback)


def placed(
    geometry: petmr.SinogramGeometry,
    header: Header,
    position: petmr.PatientPosition | None,
    offset_mm: tuple[float, float, float] | None,
) -> petmr.SinogramGeometry:
    """Without an `offset_mm`, that of the header is taken."""
    position = patient_position(header, position)
    left, posterior, superior = offset_mm or _gantry_offset(header, position)
    if bed_mm := header.number(BED, 0.0):
        superior += bed_sign(geometry.scanner, position) * bed_mm
        petmr.warn(
            f"the bed stood at {bed_mm:g} mm, so the middle of the PET scanner is put at superior "
            f"{superior:g} mm. Check the overlay in the report."
        )
    unused = {**TILT, VERTICAL_BED: "0", "%bed zero offset (mm)": "0"}
    header.note_unused(unused, "Check the overlay in the report.")
    if header.number("end horizontal bed position (mm)", bed_mm) not in (0, bed_mm):
        raise InputError("the bed moved during the scan, which is not supported.")
    return replace(geometry, patient_position=position, offset_mm=(left, posterior, superior))


def _gantry_offset(header: Header, position: petmr.PatientPosition) -> list[float]:
    """Where the middle of the PET rings lies from that of the magnet."""
    stated = csa_numbers(header.dicom, "GantryOffset")
    software = petmr.Exam(dicom=header.dicom).text("SoftwareVersions")
    sign = next((sign for name, sign in _OFFSET_SIGNS.items() if name in software), None)
    if stated and any(stated) and sign:
        in_gantry = np.multiply(stated, (-sign, sign, sign))
        offset_mm = petmr.gantry_to_patient(position)[:3, :3] @ in_gantry + 0.0
        petmr.warn(
            f"PET is moved by the gantry offset that its header states, to offset_mm = "
            f"[{', '.join(f'{mm:.3g}' for mm in offset_mm)}]. Check the overlay in the report."
        )
        return offset_mm.tolist()
    noted = re.search(
        r"gantry offset.* x=(\S+)mm, y=(\S+)mm, z=(\S+)mm", header.text("%comment", "")
    )
    values = ", ".join(map(str, stated or (noted.groups() if noted else ())))
    if re.search("[1-9]", values):
        petmr.warn(
            f"the header notes a gantry offset of ({values}) mm, which is not applied. Give the "
            "PET-to-MR offset as offset_mm."
        )
    return [0.0, 0.0, 0.0]
