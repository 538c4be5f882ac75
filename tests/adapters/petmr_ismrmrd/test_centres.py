"""The centre of k-space, wherever headers put it, and the other fields that converters misuse."""

from itertools import product

import ismrmrd
import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import random_array, relative_error
from tests.converters import COILS, SIZE, picture, readouts, rewrite, volume, write

IMAGE, HALF = picture(), SIZE // 2


def assert_alike(path, expected):
    ours, theirs = petmr.read(path), petmr.read(expected)
    assert ours.grid.matches(theirs.grid)
    assert np.array_equal(ours.trajectory, theirs.trajectory)
    assert relative_error(ours.samples, theirs.samples) < 1e-6


def late_lines(centre=0):
    """6/8 partial Fourier, numbered from the first line that was measured."""
    lines = list(readouts(IMAGE, range(8, SIZE), shift=-8))
    for line in lines:
        line.idx.user[5] = centre
    return lines


def test_siemens_own_centre_line_overrules_its_converters_guess(tmp_path):
    path = write(tmp_path / "a.h5", late_lines(8), vendor="SIEMENS")
    assert_alike(path, write(tmp_path / "b.h5", late_lines(), centre=8, vendor="SIEMENS"))
    channel = petmr.mr_channel(petmr.read(path))
    assert relative_error(np.abs(channel.step(channel.blank(), count=12)), IMAGE) < 0.03


@pytest.mark.parametrize("stated", [HALF, 0, 12, None])
def test_a_wrong_or_missing_centre_line_gives_way_to_the_data(tmp_path, stated):
    path = write(tmp_path / "a.h5", late_lines(3), centre=stated, vendor="other")
    with pytest.warns(petmr.PetmrWarning, match="peaks at line 8. Line 8 is taken"):
        assert_alike(path, write(tmp_path / "b.h5", late_lines(), centre=8))


def test_limits_without_a_centre(tmp_path):
    path = write(tmp_path / "a.h5", late_lines())
    rewrite(path, "<center>16</center>", "")
    with pytest.warns(petmr.PetmrWarning, match="Line 8 is taken"):
        assert_alike(path, write(tmp_path / "b.h5", late_lines(), centre=8))


def test_a_steep_phase_in_full_k_space_is_announced_and_kept(tmp_path):
    tilted = IMAGE * np.exp(2j * np.pi * 6 * np.arange(SIZE)[:, None] / SIZE)
    with pytest.warns(petmr.PetmrWarning, match="peaks at line 22. The header's is kept"):
        kspace = petmr.read(write(tmp_path / "a.h5", readouts(tilted)))
    assert kspace.trajectory[HALF, 0, 1] == 0
    petmr.write(kspace, tmp_path / "b.h5")
    assert np.array_equal(petmr.read(tmp_path / "b.h5").trajectory, kspace.trajectory)


@pytest.mark.parametrize("is_radial", [False, True])
@pytest.mark.parametrize(("first", "stated"), [(0, 0), (3, 6), (3, 0)])
def test_the_centre_partition(tmp_path, is_radial, first, stated):
    def steps(vendor, own):
        lines = volume(12, first=first, is_radial=is_radial)
        for line in lines:
            line.idx.user[6] = own
        kind = "radial" if is_radial else "cartesian"
        header = {"depth": 12, "partition": stated, "vendor": vendor, "trajectory": kind}
        kspace = petmr.read(write(tmp_path / "a.h5", lines, **header))
        assert kspace.grid.shape == (12, SIZE, SIZE)
        return np.unique(kspace.trajectory[..., 0]) * 12

    assert steps("SIEMENS", 6 - first) == pytest.approx(np.arange(first - 6, 6))
    with pytest.warns(petmr.PetmrWarning, match=f"Partition {6 - first} is taken"):
        assert steps(None, 0) == pytest.approx(np.arange(first - 6, 6))


def test_philips_centre_is_not_rounded_down_and_its_position_not_believed(tmp_path):
    path = write(tmp_path / "a.h5", readouts(IMAGE), centre=HALF - 1, vendor="PHILIPS")
    assert_alike(path, write(tmp_path / "b.h5", readouts(IMAGE)))
    assert petmr.read(path).patient_position is None


@pytest.mark.parametrize("stated", [0, 24])
def test_an_asymmetric_echo_that_claims_to_be_symmetric(tmp_path, stated):
    lines = list(readouts(IMAGE, first=16))
    expected = write(tmp_path / "b.h5", lines)
    for line in lines:
        line.center_sample = stated
    with pytest.warns(petmr.PetmrWarning, match="at sample 24, .* Sample 16 is taken"):
        assert_alike(write(tmp_path / "a.h5", lines), expected)


@pytest.mark.parametrize(("front", "back"), [(0, 0), (5, 2)])
@pytest.mark.parametrize(
    ("counted", "first"),
    [*product(["as stored", "by Siemens"], [0, 8, 20]), ("after turning", 20)],
)
def test_a_reversed_echo_equals_the_forward_one(tmp_path, counted, first, front, back):
    vendor = "SIEMENS" if counted == "by Siemens" else None
    lines = list(readouts(IMAGE, first=first, flags=[ismrmrd.ACQ_IS_REVERSE]))
    for line in lines:
        turned = np.pad(line.data[:, ::-1], ((0, 0), (front, back)), constant_values=1e3)
        line.resize(turned.shape[1], COILS)
        line.data[:], line.discard_pre, line.discard_post = turned, front, back
        line.center_sample = {
            "as stored": front + SIZE - 1,
            "by Siemens": front + SIZE,
            "after turning": back + SIZE - first,
        }[counted]
    expected = write(tmp_path / "b.h5", readouts(IMAGE, first=first), vendor=vendor)
    assert_alike(write(tmp_path / "a.h5", lines, vendor=vendor), expected)


def test_lines_that_no_centre_fits_are_refused_with_a_way_on(tmp_path):
    lines = [*readouts(IMAGE), *readouts(IMAGE / 2, shift=SIZE)]
    with pytest.raises(petmr.InputError, match=r"lines 0 to 63, .* matrix of 32.*Pulseq.*\.npy"):
        petmr.read(write(tmp_path / "a.h5", lines))


def test_a_spectrum_is_not_taken_for_an_image(tmp_path):
    decay = ismrmrd.Acquisition.from_array(np.ones((1, 4096), np.complex64))
    with pytest.raises(petmr.InputError, match="4096 samples for a matrix of 64"):
        petmr.read(write(tmp_path / "a.h5", [decay], vendor="SIEMENS"))


@pytest.mark.parametrize(
    ("vendor", "encoded", "recon", "thickness"),
    [
        ("SIEMENS", 7.5, 5, 5),
        (None, 5, 0, 5),
        (None, 0, 5, 5),
        ("GE MEDICAL SYSTEMS", 4, 1, 4),
        ("GE HealthCare", 4, 0, 4),
        ("GE", 4, "", 4),
        ("Generic", 4, 3, 3),
    ],
)
def test_a_slices_thickness(tmp_path, vendor, encoded, recon, thickness):
    path = write(tmp_path / "a.h5", readouts(IMAGE), vendor=vendor)
    rewrite(path, r"(?s)<z>4[.0]*<(.*)<z>4[.0]*<", rf"<z>{encoded}<\1<z>{recon}<")
    assert petmr.read(path).grid.voxel_size_mm == pytest.approx([thickness, 5, 5])


def test_the_noise_is_that_of_the_receivers_passband(tmp_path):
    """A filter that passes only the image's half of the band halves a noise scan's power."""

    def filtered(seed):
        bands = np.fft.fft(random_array((COILS, 2 * SIZE), np.complex64, seed))
        bands[:, HALF:-HALF] = 0
        return np.fft.ifft(bands).astype(np.complex64)

    lines = [*readouts(IMAGE), *readouts(IMAGE, flags=[ismrmrd.ACQ_IS_NOISE_MEASUREMENT])]
    for seed, line in enumerate(lines):
        line.data[:] = filtered(seed)
    kspace = petmr.read(write(tmp_path / "a.h5", lines, bandwidth=0.5))
    assert kspace.noise.std() == pytest.approx(kspace.samples.std(), rel=0.03)
    with pytest.raises(petmr.InputError, match="relativeReceiverNoiseBandwidth is -1"):
        petmr.read(write(tmp_path / "a.h5", lines, bandwidth=-1))


def test_siemens_lines_that_ask_for_a_gain_correction_stay_in_the_image(tmp_path):
    flag = ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA
    lines = list(readouts(IMAGE))
    expected = write(tmp_path / "b.h5", lines, vendor="SIEMENS")
    extra = readouts(2 * IMAGE, range(12, 20), flags=[flag])
    assert_alike(write(tmp_path / "a.h5", [*lines, *extra], vendor="SIEMENS"), expected)
    for line in lines[12:20]:
        line.set_flag(flag)
    assert_alike(write(tmp_path / "a.h5", lines, vendor="SIEMENS"), expected)
