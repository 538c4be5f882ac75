import json
import re
import tracemalloc
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.output.frames import suv_of
from petmr_plugins.output.report import time_figures
from petmr_plugins.workflows.recon import folder as run_folder
from petmr_plugins.workflows.recon import job
from petmr_plugins.workflows.recon.repeating import comparison_text
from tests import dynamic
from tests.adapters.petmr_dicom.test_writer import headers
from tests.checks import relative_error
from tests.test_exam import suv_factor

STATIC = {"pet.nii.gz", "run.json", "report.html"}
DYNAMIC = {*STATIC, "pet.json", "pet.sum.nii.gz", "pet.motion.tsv"}


@pytest.fixture
def result(static):
    return dynamic.with_trace(dynamic.with_frames(static))


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_a_dynamic_result_is_a_4d_image_with_its_times_its_sum_and_its_trace(result, tmp_path):
    result.save(tmp_path)
    assert names(tmp_path) == DYNAMIC
    frames, stored = result.frames["pet"], nibabel.load(tmp_path / "pet.nii.gz")
    assert np.array_equal(np.asarray(stored.dataobj).T, frames.array)
    in_ras = nibabel.affines.apply_affine(stored.affine, (3, 2, 1))
    assert in_ras * (-1, -1, 1) == pytest.approx(frames.grid.positions((1, 2, 3)), abs=1e-3)
    assert np.array_equal(petmr.read(tmp_path / "pet.sum.nii.gz").array, result["pet"].array)
    sidecar = json.loads((tmp_path / "pet.json").read_text())
    spans = zip(sidecar["FrameTimesStart"], sidecar["FrameDuration"], strict=True)
    assert tuple(spans) == dynamic.SPANS_S
    assert (tmp_path / "pet.motion.tsv").read_text() == result.traces["pet"].text()


def test_the_header_has_a_time_step_only_for_even_frames(result, tmp_path):
    uneven = result.frames["pet"]
    even = replace(uneven, facts=[{"start_s": 5 + 30 * n, "duration_s": 30} for n in range(4)])
    for frames, expected in ((uneven, (0, 0)), (even, (5, 30))):
        petmr.write(frames, tmp_path / "a.nii", overwrite=True)
        header = nibabel.load(tmp_path / "a.nii").header
        assert (header["toffset"], header["pixdim"][4]) == expected


@pytest.mark.parametrize("decay_to", ["scan start", "injection", "none"])
def test_each_frame_has_the_right_suv(static, tmp_path, decay_to):
    result = dynamic.with_frames(static, decay_to)
    result.save(tmp_path, suv=True)
    left = {
        "injection": [1] * 4,
        "scan start": [0.5 ** (dynamic.UPTAKE_S / dynamic.HALF_LIFE_S)] * 4,
        "none": [dynamic.mean_decay(dynamic.UPTAKE_S + at, span) for at, span in dynamic.SPANS_S],
    }[decay_to]
    expected = result.frames["pet"].array.T * dynamic.WEIGHT_G / dynamic.INJECTED_BQ / left
    assert relative_error(nibabel.load(tmp_path / "pet.suv.nii.gz").get_fdata(), expected) < 1e-5


def test_frames_are_written_without_a_copy(result, tmp_path):
    grid, facts = petmr.Grid.centred((16, 64, 64), 2), result.frames["pet"].facts * 25
    frames = petmr.Frames(np.ones((100, *grid.shape), np.float32), grid, "Bq/mL", facts)
    petmr.write(frames[0], tmp_path / "imports.nii.gz")
    tracemalloc.start()
    petmr.write(frames, tmp_path / "a.nii.gz")
    petmr.write(suv_of(replace(result, frames={"pet": frames}), "pet"), tmp_path / "b.nii.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frames.array.nbytes / 8


def test_a_replaced_run_takes_its_own_files_along_and_no_others(result, static, tmp_path):
    result.save(tmp_path, suv=True)
    static.save(tmp_path, overwrite=True)
    assert names(tmp_path) == STATIC
    for name in DYNAMIC - STATIC:
        (tmp_path / name).write_text("precious")
    static.save(tmp_path, overwrite=True)
    assert names(tmp_path) == DYNAMIC


def test_no_input_and_no_record_is_replaced(result, tmp_path):
    for name in DYNAMIC - STATIC:
        record = {**result.record, "inputs": [{"path": str(tmp_path / name)}]}
        with pytest.raises(petmr.InputError, match=f"{name} is an input"):
            replace(result, record=record).save(tmp_path, overwrite=True)
    with pytest.raises(petmr.InputError, match=r"would replace run\.json"):
        replace(result, frames={"Run": result.frames["pet"]}).save(tmp_path)


def test_a_dynamic_series_has_the_exams_suv(result, tmp_path):
    result.save(tmp_path, format="dicom")
    pet = headers(tmp_path / "dicom/pet")
    assert len(pet) == 4 * result.frames["pet"].grid.shape[0]
    left_bq = dynamic.INJECTED_BQ * 0.5 ** (dynamic.UPTAKE_S / dynamic.HALF_LIFE_S)
    assert suv_factor(pet[-1]) == pytest.approx(dynamic.WEIGHT_G / left_bq)


@pytest.mark.filterwarnings("ignore:no header says when the scan began")
def test_a_dynamic_series_shares_its_study_with_mr(joint, tmp_path):
    dynamic.with_frames(joint, "none").save(tmp_path, format="dicom")
    pet, t1 = (headers(tmp_path / "dicom" / name)[-1] for name in joint)
    assert (pet.Units, pet.NumberOfTimeSlices) == ("PROPCPS", 4)
    for key in ("StudyInstanceUID", "FrameOfReferenceUID"):
        assert pet.get(key) == t1.get(key)


def test_a_repeat_compares_each_frame(result, tmp_path):
    result.save(tmp_path)
    assert "are identical" in comparison_text(result, tmp_path / "run.json")
    result.frames["pet"].array[2] *= 1.25
    assert "differ by up to 25%" in comparison_text(result, tmp_path / "run.json")
    (path := tmp_path / "pet.nii.gz").write_bytes(path.read_bytes()[:500])
    assert comparison_text(result, tmp_path / "run.json") == ""


@pytest.fixture
def runs(monkeypatch):
    """Makes each run a dynamic one, and lists them."""
    done, solve = [], job.solve

    def with_time(*arguments):
        done.append(dynamic.with_trace(dynamic.with_frames(solve(*arguments))))
        return done[-1]

    monkeypatch.setattr(job, "solve", with_time)
    monkeypatch.setattr(run_folder, "dynamic_channels", lambda source: ["pet"])
    return done


def test_resume_takes_a_run_for_finished_only_with_all_its_files(recon, runs, tmp_path):
    assert recon().status == 0
    assert "already finished" in recon("--resume").out
    for name in DYNAMIC - STATIC:
        (tmp_path / "out" / name).unlink()
        assert "Reconstructed" in recon("--resume").out
    assert names(tmp_path / "out") == DYNAMIC


def test_what_could_not_be_written_is_refused_before_the_run(recon, runs, tmp_path):
    assert "cannot hold the time frames of pet" in recon("--format", "interfile-image").err
    (tmp_path / "out").mkdir()
    for name in DYNAMIC - STATIC:
        (tmp_path / "out" / name).touch()
        assert f"{name} already exists" in recon().err
        (tmp_path / "out" / name).unlink()
    assert not runs


@pytest.fixture
def figures(monkeypatch):
    drawn, png_of = [], time_figures.png_of
    monkeypatch.setattr(time_figures, "png_of", lambda each: drawn.append(each) or png_of(each))
    return drawn


def test_the_report_plots_the_motion_and_the_totals(result, figures, tmp_path):
    result.save(tmp_path)
    page, frames = (tmp_path / "report.html").read_text(), result.frames["pet"]
    assert "Source: a tracker. The image is not corrected for it." in page
    assert "all counts of its 4 frames" in page
    row = "".join(re.findall(r"<tr><td>3</td>.*", page)).replace("</td><td>", " ")
    assert "3 45.5 645.5 600,000 20.0% 24.0% 1.0369" in row
    motion, _, total = figures
    shifts, turns, distance = motion.axes
    assert shifts.lines[0].get_xydata().T.round(6).tolist() == [[0, 20, 40, 90], [0, 3, 3, 3]]
    assert turns.lines[2].get_ydata() == pytest.approx([0, 0, 2, 2])
    assert distance.lines[0].get_ydata()[:2] == pytest.approx([0, 3])
    for ax in (shifts, turns):
        assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
    times, mbq = total.axes[0].lines[0].get_xydata().T
    assert times.tolist() == [5, 20, 345.5, 1800]
    assert mbq == pytest.approx(frames.array.sum(axis=(1, 2, 3)) * 0.8**3 / 1e6, rel=1e-4)
