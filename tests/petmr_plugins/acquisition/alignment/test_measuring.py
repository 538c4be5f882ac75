from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import petmr_plugins as petmr
from petmr_plugins.acquisition.alignment.measuring import measure
from petmr_plugins.acquisition.alignment.pictures import Picture
from tests.heads import AMYLOID, FDG, GRID, T1, error_mm, head, moved, pose

FAR = pose((6, -7, 4), (4, -5, 5))


def as_pet(image):
    """Blurred and noisy, on voxels that no other image has."""
    blurred = replace(image, array=gaussian_filter(image.array, 1.1))
    coarse = petmr.resample(blurred, petmr.Grid.centred((45, 53, 49), 3.1, (0.7, -0.4, 1.1)))
    counts = np.random.default_rng(0).poisson(30 * coarse.array.clip(0))
    return Picture.of(replace(coarse, array=counts), "pet")


def anatomy(image):
    return Picture.of(image, "anatomy")


@pytest.mark.parametrize("tracer", [FDG, AMYLOID])
def test_a_shaded_t1_is_placed_on_any_tracer(tracer):
    t1 = head(T1)
    t1 = replace(t1, array=t1.array * np.linspace(0.7, 1.3, GRID.shape[2]))
    found = measure(anatomy(moved(t1, FAR)), as_pet(head(tracer)))
    assert found.is_sure
    assert error_mm(found.pose @ FAR) < 0.4
    assert found.mm == pytest.approx(error_mm(FAR), rel=0.15)
    assert found.degrees == pytest.approx(np.linalg.norm((4, -5, 5)), abs=0.5)


def test_the_pose_goes_from_the_first_picture_to_the_second():
    found = measure(as_pet(head(FDG)), anatomy(moved(head(T1), FAR)))
    assert error_mm(np.linalg.inv(FAR) @ found.pose) < 0.4


def test_ct_is_matched_though_its_air_is_negative():
    ct = head((-1000, -60, 900, 5, 40, 25))
    found = measure(anatomy(moved(ct, FAR)), anatomy(head(T1)))
    assert found.is_sure
    assert error_mm(found.pose @ FAR) < 0.4


def test_the_number_of_threads_changes_nothing(monkeypatch):
    found = []
    for threads in "13":
        monkeypatch.setenv("PETMR_THREADS", threads)
        found.append(measure(anatomy(moved(head(T1), FAR)), as_pet(head(FDG))))
    np.testing.assert_array_equal(found[0].pose, found[1].pose)
    assert found[0].uncertainty_mm == found[1].uncertainty_mm


def bent(image):
    values = image.array.copy()
    values[:30] = np.roll(values[:30], 3, axis=2)
    return replace(image, array=values)


@pytest.mark.parametrize(
    "guide",
    [
        lambda: head(T1, patient=1),
        lambda: bent(head(T1)),
        lambda: petmr.Image(np.random.default_rng(0).random(GRID.shape), GRID),
    ],
    ids=["another patient", "a bent body", "noise"],
)
def test_what_no_pose_can_match_is_not_sure(guide):
    assert not measure(anatomy(guide()), as_pet(head(FDG))).is_sure


@pytest.mark.parametrize("axes", [(1, 1, 1), (1, 0.8, 0)], ids=["sphere", "cylinder"])
def test_a_symmetric_phantom_is_not_sure(axes):
    def shells(values):
        radii = np.linalg.norm(GRID.positions() * axes, axis=-1)
        edges = [edge + side for edge in (20, 35, 48) for side in (-2, 2)]
        return petmr.Image(np.interp(radii, edges, np.repeat(values, 2)[1:-1]), GRID)

    t1, pet = shells((1, 0.5, 1.2, 0)), shells((1, 4, 2, 0))
    assert not measure(anatomy(t1), as_pet(pet)).is_sure


def test_pictures_that_lie_apart_or_show_nothing_give_no_figure():
    assert measure(anatomy(moved(head(T1), pose((0, 0, 400)))), as_pet(head(FDG))) is None
    for value in (0, 1, np.nan):
        assert anatomy(petmr.Image(np.full(GRID.shape, value), GRID)) is None


@pytest.mark.parametrize("name", ["sarcoma_1", "sarcoma_2"])
def test_a_measured_limb_is_not_sure(test_data, name):
    t1, pet = (petmr.read(test_data / "dicom" / name / f"{n}.nii.gz") for n in ("MR_T1", "PET"))
    assert not measure(anatomy(t1), Picture.of(pet, "pet")).is_sure
