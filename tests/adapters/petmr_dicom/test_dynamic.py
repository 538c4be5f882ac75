import json
from dataclasses import replace
from datetime import datetime, timedelta

import nibabel
import numpy as np
import pydicom
import pytest

import petmr_plugins as petmr
from petmr_dicom.writer import DicomWriter
from tests import dynamic
from tests.adapters.petmr_dicom.test_writer import ONE_STEP, assert_valid, headers, run
from tests.checks import assert_same_image, random_array, rotation

BEGAN = datetime(2020, 1, 2, 23, 50)
EXAM = petmr.Exam(began=BEGAN, weight_kg=64, injected_bq=dynamic.INJECTED_BQ, radionuclide="F-18")
SCAN = petmr.PetScan(duration_s=2700, uptake_s=dynamic.UPTAKE_S, half_life_s=dynamic.HALF_LIFE_S)
SLICES = 5


def frames_of(decay_to="scan start"):
    grid = petmr.Grid.centred((SLICES, 12, 10), (3, 2, 1.5), (10, -20, 30), rotation(3)[::-1])
    array = (random_array((4, *grid.shape)).T ** 2 * np.float32([0, 1e5, 1e-2, 1e3])).T
    made = {"attenuation": "given", "motion": "given", "scatter": None}
    return petmr.Frames(array, grid, "Bq/mL", dynamic.facts(decay_to, made))


def moment(text):
    return pydicom.valuerep.DT(text)


@pytest.fixture
def series(tmp_path):
    DicomWriter().write_for(frames_of(), tmp_path / "out", EXAM, SCAN)
    return tmp_path / "out"


def test_frames_are_one_valid_dynamic_series(series):
    found = headers(series)
    assert len({each.SeriesInstanceUID for each in found}) == 1
    assert [each.ImageIndex for each in found] == list(range(1, 4 * SLICES + 1))
    first = found[0]
    assert (first.SeriesType[0], first.NumberOfTimeSlices) == ("DYNAMIC", 4)
    assert (first.NumberOfSlices, first.CorrectedImage) == (SLICES, ["ATTN", "PMOT"])
    for header, (start_s, duration_s) in zip(found[::SLICES], dynamic.SPANS_S, strict=True):
        began = moment(header.AcquisitionDate + header.AcquisitionTime)
        assert began - BEGAN == timedelta(seconds=start_s), "also past midnight"
        assert header.ActualFrameDuration == 1000 * duration_s
        at_reference = 2 ** (header.FrameReferenceTime / 1000 / dynamic.HALF_LIFE_S)
        assert header.DecayFactor == pytest.approx(at_reference, rel=1e-6)
    assert_valid(series)


def test_our_reader_gives_each_frame_back(series):
    for number, image in list(enumerate(frames_of(), start=1))[1:]:
        label = f"{headers(series)[0].SeriesNumber}-{number}"
        assert_same_image(petmr.read(series, {"series": label}), image, ONE_STEP)


def test_dcm2niix_gives_the_frames_and_their_times_back(tmp_path):
    by_day = replace(EXAM, began=BEGAN.replace(hour=9))  # it cannot count past midnight
    DicomWriter().write_for(frames_of(), tmp_path / "out", by_day, SCAN)
    run("dcm2niix", "-f", "back", "-o", tmp_path, tmp_path / "out")
    volumes = nibabel.four_to_three(nibabel.load(tmp_path / "back.nii"))
    for volume, image in list(zip(volumes, frames_of(), strict=True))[1:]:
        volume.to_filename(tmp_path / "one.nii")
        assert_same_image(petmr.read(tmp_path / "one.nii"), image, ONE_STEP)
    sidecar = json.loads((tmp_path / "back.json").read_text())
    assert sidecar["FrameDuration"] == [duration for _, duration in dynamic.SPANS_S]
    assert sidecar["FrameTimesStart"] == [start for start, _ in dynamic.SPANS_S]


@pytest.mark.parametrize("decay_to", ["scan start", "injection", "none"])
def test_a_viewer_gets_each_frames_suv(tmp_path, decay_to):
    DicomWriter().write_for(frames_of(decay_to), tmp_path / "out", EXAM, SCAN)
    for header, span in zip(headers(tmp_path / "out")[::SLICES], dynamic.SPANS_S, strict=True):
        (tracer,) = header.RadiopharmaceuticalInformationSequence
        injected = moment(tracer.RadiopharmaceuticalStartDateTime)
        start_s = (moment(header.SeriesDate + header.SeriesTime) - injected).total_seconds()
        shown_s = {"START": start_s, "ADMIN": 0, "NONE": start_s + header.FrameReferenceTime / 1000}
        decay = 0.5 ** (shown_s[header.DecayCorrection] / tracer.RadionuclideHalfLife)
        expected = {
            "scan start": 0.5 ** (dynamic.UPTAKE_S / dynamic.HALF_LIFE_S),
            "injection": 1,
            "none": dynamic.mean_decay(dynamic.UPTAKE_S + span[0], span[1]),
        }[decay_to]
        assert tracer.RadionuclideTotalDose * decay == pytest.approx(dynamic.INJECTED_BQ * expected)
        assert (header.PatientWeight, header.Units) == (64, "BQML")


def test_a_static_series_replaces_a_dynamic_one_wholly(tmp_path):
    petmr.write(frames_of(), tmp_path / "out")
    assert_valid(tmp_path / "out")
    petmr.write(frames_of()[1], tmp_path / "out", overwrite=True)
    assert len(headers(tmp_path / "out")) == SLICES


def test_more_images_than_a_series_can_number_are_refused(tmp_path):
    grid = petmr.Grid.centred((128, 1, 1), 2)
    many = petmr.Frames(np.ones((512, *grid.shape)), grid, "Bq/mL", dynamic.facts() * 128)
    with pytest.raises(petmr.InputError, match="Use fewer frames"):
        petmr.write(many, tmp_path / "out")
