import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation import acquisition
from tests import converters
from tests.checks import relative_error

COILS = 6
TILTED = Rotation.from_euler("zx", [25, 15], degrees=True).as_matrix()[::-1]
VOLUME = petmr.Grid.centred((20, 40, 36), (6, 3, 3.5), (8, -5, 4))
SLICES = petmr.Grid.centred((3, 40, 36), (8, 3, 3.5), (8, -5, 4), TILTED)
WIDE = petmr.Grid.centred((24, 24, 28), 8, directions="LIA")
STUDY = '[channels.t1]\nmodality = "mr"\ndata = "t1.h5"\n'


def head(grid):
    radius = np.linalg.norm((grid.positions() - (8, -5, 4)) / (48, 44, 40), axis=-1)
    return np.clip(8 * (1 - radius), 0, 1) * (1 + 0.5 * (grid.positions()[..., 0] > 20))


def scanned(grid, *, every=1, is_sliced=False, contrast=1.0, coils=COILS):
    """Every so many lines, by NumPy's FFT."""
    axes = (2, 3) if is_sliced else (1, 2, 3)
    images = acquisition.coil_maps(grid, coils) * head(grid) ** contrast
    spectra = np.fft.fftshift(
        np.fft.fftn(np.fft.ifftshift(images, axes), None, axes, "ortho"), axes
    )
    spectra += 1e-3 * acquisition.complex_noise(np.random.default_rng(0), spectra.shape)
    places = np.moveaxis(np.indices(grid.shape), 0, -1)[:, ::every].reshape(-1, grid.shape[2], 3)
    k = (places - np.array(grid.shape) // 2) / grid.shape * (not is_sliced, 1, 1)
    samples = spectra[:, :, ::every].reshape(coils, *k.shape[:2])
    return petmr.KSpace(samples, k, grid, slices=places[:, 0, 0] if is_sliced else None)


def study_with(folder, data, scan, keys='calibration = "reference.h5"'):
    petmr.write(data, folder / "t1.h5")
    petmr.write(scan, folder / "reference.h5")
    (folder / "study.toml").write_text(STUDY + keys)
    return folder / "study.toml"


def error(path, truth):
    (channel,) = petmr.load_study(path).channels.values()
    return relative_error(np.abs(channel.step(channel.blank(), count=20)), truth)


@pytest.mark.parametrize(
    ("grid", "other", "is_sliced"),
    [
        (VOLUME, WIDE, False),
        (SLICES, WIDE, False),
        (VOLUME, petmr.Grid.centred((20, 24, 24), 7, (0, 3, 0), TILTED), True),
        (SLICES, petmr.Grid.centred((3, 24, 24), (8, 6, 6), (8, -5, 4), TILTED), True),
        (petmr.Grid.centred((20, 40, 36), (9, 4, 6)), petmr.Grid.centred((24,) * 3, 6), False),
    ],
    ids=["wider", "slices in a volume", "volume in slices", "same slices", "narrower"],
)
def test_a_reference_scan_unfolds_data_without_calibration_lines(tmp_path, grid, other, is_sliced):
    data = scanned(grid, every=2, is_sliced=grid is SLICES)
    path = study_with(tmp_path, data, scanned(other, is_sliced=is_sliced, contrast=0.5))
    assert error(path, head(grid)) < 0.03


def test_the_reference_moves_with_its_channel_and_with_the_table(tmp_path):
    scan = replace(scanned(WIDE), grid=WIDE.shifted((0, 0, 30)), table_mm=(0, 0, 30))
    keys = 'calibration = { data = "reference.h5", contrast = 0 }\noffset_mm = [40, 0, 0]'
    path = study_with(tmp_path, scanned(VOLUME, every=2), scan, keys)
    with pytest.warns(petmr.PetmrWarning, match="the table moved"):
        assert error(path, head(VOLUME)) < 0.03
    with pytest.warns(petmr.PetmrWarning, match="the table moved"):
        petmr.simulate(tmp_path / "thin", {"thin": path, "acceleration": 1})
    assert error(tmp_path / "thin/study.toml", head(VOLUME)) < 0.03


def test_the_reference_is_an_input_of_the_record(cli, tmp_path):
    path = study_with(tmp_path, scanned(SLICES, every=2, is_sliced=True), scanned(WIDE))
    options = ("--set", "channels.t1.calibration.slice=0", "--prior", "none")
    assert cli("recon", path, "-o", tmp_path / "out", *options).status == 0
    assert "identical" in cli("recon", tmp_path / "out/run.json").out
    petmr.write(scanned(WIDE, contrast=2), tmp_path / "reference.h5", overwrite=True)
    outcome = cli("recon", tmp_path / "out/run.json", "--overwrite")
    assert "reference.h5 has changed" in outcome.err


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        (lambda: scanned(WIDE, coils=4), "has 4 coils but the data has 6"),
        (lambda: replace(scanned(WIDE), grid=WIDE.shifted((0, 0, 400))), "does not overlap"),
        (lambda: scanned(SLICES, is_sliced=True), "ends within the patient"),
        (lambda: scanned(WIDE, every=2), "calibration: the centre of k-space has no fully"),
    ],
)
def test_a_reference_that_does_not_suit_is_refused(tmp_path, scan, message):
    with pytest.raises(petmr.InputError, match=message):
        petmr.load_study(study_with(tmp_path, scanned(VOLUME, every=2), scan()))


def test_a_patient_who_folds_over_is_announced(tmp_path):
    narrow = petmr.Grid.centred((20, 20, 36), (6, 3, 3.5), (8, -5, 4))
    with pytest.warns(petmr.PetmrWarning, match="folds over"):
        petmr.load_study(study_with(tmp_path, scanned(narrow), scanned(WIDE)))


def test_a_reference_without_a_position_is_not_put_at_the_isocentre(tmp_path):
    np.save(tmp_path / "lines.npy", scanned(VOLUME).samples.reshape(COILS, *VOLUME.shape))
    keys = """[channels.t1.calibration]\ndata = "lines.npy"\naxes = ["coil", "z", "y", "x"]
        voxel_size_mm = [6, 3, 3.5]\norientation = "SPL"\n"""
    path = study_with(tmp_path, scanned(VOLUME, every=2), scanned(WIDE), keys)
    with pytest.raises(petmr.InputError, match="Give centre_mm"):
        petmr.load_study(path)
    path.write_text(path.read_text() + "centre_mm = [8, -5, 4]")
    assert error(path, head(VOLUME)) < 0.03


def write_cfl(path, array):
    """`array` has BART's dimensions in reverse."""
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape[::-1]))}\n")
    array.astype("<c8").tofile(path.with_suffix(".cfl"))


def bart(folder, words):
    if not shutil.which("bart"):
        pytest.skip("BART is not installed")
    subprocess.run(["bart", *words.split()], cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize("shape", [(1, 40, 36), (1, 41, 35), (12, 30, 28)])
def test_maps_of_ecalib_unfold_bart_s_own_file(tmp_path, shape):
    grid = petmr.Grid.centred(shape, 140 / np.maximum(shape, 12))
    full = scanned(grid).samples.reshape(COILS, *shape)
    write_cfl(tmp_path / "full", full)
    write_cfl(tmp_path / "half", full * (np.arange(shape[1]) % 2)[:, None])
    bart(tmp_path, "ecalib -m 1 -r 16 -k 4 full maps")
    keys = 'coil_maps = "maps.cfl"\nvoxel_size_mm = [4, 4, 4]\norientation = "SPL"'
    (tmp_path / "study.toml").write_text(STUDY.replace("t1.h5", "half.cfl") + keys)
    assert error(tmp_path / "study.toml", head(grid)) < 0.03


def test_maps_of_ecalib_unfold_an_ismrmrd_file_once_they_are_cropped(tmp_path):
    image = converters.picture()
    converters.write(tmp_path / "t1.h5", converters.readouts(image, range(0, 32, 2)))
    write_cfl(tmp_path / "full", converters.spectrum(image)[:, None])
    bart(tmp_path, "ecalib -m 1 full maps")
    (path := tmp_path / "study.toml").write_text(STUDY + 'coil_maps = "maps.cfl"')
    with pytest.raises(petmr.InputError, match="bart resize -c 0 32"):
        petmr.load_study(path)
    bart(tmp_path, "resize -c 0 32 maps cropped")
    path.write_text(STUDY + 'coil_maps = "cropped.cfl"')
    assert error(path, image[None]) < 0.03


def test_slices_are_in_dimension_13_and_a_second_set_counts_if_it_is_not_empty(cli, tmp_path):
    data = scanned(SLICES, every=2, is_sliced=True)
    path = study_with(tmp_path, data, data, 'coil_maps = "maps.cfl"')
    maps = np.zeros((3, *[1] * 8, 2, COILS, 1, 40, 36), complex)
    sets = maps.reshape(3, 2, COILS, 40, 36)
    sets[:, 0] = acquisition.coil_maps(SLICES, COILS).swapaxes(0, 1)
    write_cfl(tmp_path / "maps", maps)
    assert error(path, head(SLICES)) < 0.03
    assert cli("recon", path, "-o", tmp_path / "out", "--prior", "none")[::2] == (0, "")
    inputs = json.loads((tmp_path / "out/run.json").read_text())["inputs"]
    assert str(tmp_path / "maps.hdr") in [each["path"] for each in inputs]
    sets[1, 1, :, 0] = 1
    write_cfl(tmp_path / "maps", maps)
    assert "in two sets" in petmr.load_study(path).channels["t1"].description
    with pytest.warns(petmr.PetmrWarning, match="second set of coil_maps is not used"):
        petmr.load_study(path, overrides={"channels.t1.widen": False})
