"""SUV by body weight as a plain viewer finds it: from standard classic attributes, each taken at
its word. It imports nothing of the product. The formulas are those of DICOM PS3.3 C.8.9.1."""

import math
from datetime import datetime

import numpy as np
import pydicom


def slices_in(folder):
    found = [pydicom.dcmread(path) for path in folder.iterdir()]
    return sorted(found, key=lambda each: float(each.ImagePositionPatient[2]))


def suv_in(folder):
    return np.array(
        [
            (each.pixel_array * float(each.RescaleSlope) + float(each.RescaleIntercept))
            * _factor(each)
            for each in slices_in(folder)
        ]
    )


def _when(text):
    return datetime.strptime(text, "%Y%m%d%H%M%S.%f" if "." in text else "%Y%m%d%H%M%S")


def _factor(header):
    if header.Units == "GML" and header.get("SUVType", "BW") == "BW":
        return 1.0
    kg = float(header.PatientWeight)
    if header.Units == "BQML":
        return 1000 * kg / _activity_bq(header)
    cm = 100 * float(header.PatientSize)
    if header.Units == "CM2ML":
        return 1000 * kg / (71.84 * kg**0.425 * cm**0.725)
    assert header.Units == "GML"
    ratio, bmi = (kg / cm) ** 2, kg / (cm / 100) ** 2
    male, female = {
        "LBM": (1.1 * kg - 120 * ratio, 1.07 * kg - 148 * ratio),
        "LBMJAMES128": (1.1 * kg - 128 * ratio, 1.07 * kg - 148 * ratio),
        "LBMJANMA": (9270 * kg / (6680 + 216 * bmi), 9270 * kg / (8780 + 244 * bmi)),
        "IBW": (48 + 1.06 * (cm - 152), 45.5 + 0.91 * (cm - 152)),
    }[header.SUVType]
    return kg / {"M": male, "F": female, "O": (male + female) / 2}[header.PatientSex]


def _activity_bq(header):
    (tracer,) = header.RadiopharmaceuticalInformationSequence
    dose = float(tracer.RadionuclideTotalDose)
    if header.DecayCorrection == "ADMIN":
        return dose
    rate = math.log(2) / float(tracer.RadionuclideHalfLife)
    injected = _when(tracer.RadiopharmaceuticalStartDateTime)
    assert _when(f"{injected:%Y%m%d}{tracer.RadiopharmaceuticalStartTime}") == injected
    began = _when(header.AcquisitionDate + header.AcquisitionTime)
    if header.DecayCorrection == "START":
        series = _when(header.SeriesDate + header.SeriesTime)
        assert series <= began, "QIBA's viewers would distrust the series' time"
        return dose * math.exp(-rate * (series - injected).total_seconds())
    decays = rate * header.ActualFrameDuration / 1000
    mean = (1 - math.exp(-decays)) / decays
    return dose * mean * math.exp(-rate * (began - injected).total_seconds())
