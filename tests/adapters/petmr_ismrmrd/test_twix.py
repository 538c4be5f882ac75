"""Measured files, and variants of them that twixtools writes. See PETMR_TEST_DATA."""

import re

import numpy as np
import pytest
import twixtools

import petmr_plugins as petmr
from tests.checks import random_array, relative_error


@pytest.fixture
def gre(test_data):
    return test_data / "mr_twix" / "gre.dat"


def measurement(path):
    return twixtools.read_twix(str(path), verbose=False, parse_pmu=False)[-1]


def test_the_image_is_twixtools_own_and_lies_where_its_geometry_says(gre):
    twix, channel = measurement(gre), petmr.mr_channel(petmr.read(gre))
    kspace = np.stack([block.data for block in twix["mdb"]], axis=1)
    coils = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (1, 2)), norm="ortho"), (1, 2))
    expected = np.linalg.norm(coils[..., 80:240], axis=0)
    body = expected > expected.max() / 3
    assert relative_error(np.abs(channel.pilot()[0])[body], expected[body]) < 0.02
    (geometry,) = twix["geometry"]
    read_phase_slice = (geometry.prs_to_pcs() @ geometry.rps_to_prs()).T
    assert channel.grid.directions == pytest.approx(read_phase_slice[::-1], abs=1e-5)
    assert channel.grid.centre_mm == pytest.approx(geometry.offset, abs=1e-3)
    assert channel.grid.voxel_size_mm == pytest.approx([4, 1.25, 1.25])


def test_echoes_are_chosen_and_noise_comes_from_the_adjustment_before(gre, tmp_path):
    scan, adjustment = measurement(gre), measurement(gre)
    echoes = [block.convert_to_local() for block in scan["mdb"]]
    for block in echoes:
        block.mdh.Counter.Eco, block.data = 1, 2 * block.data
    scan["mdb"] += echoes
    noise = adjustment["mdb"][0].convert_to_local()
    noise.add_flag("NOISEADJSCAN")
    noise.data = random_array((2, 320), np.complex64)
    adjustment["mdb"] = [noise]
    twixtools.write_twix([adjustment, scan], str(tmp_path / "meas.dat"))
    kspace = petmr.read(tmp_path / "meas.dat", {"contrast": 1})
    assert np.allclose(kspace.samples, 2 * petmr.read(gre).samples)
    assert np.allclose(kspace.noise, noise.data * np.sqrt(24 / 11.6 / 0.793)), "µs, and the filter"


def test_a_centre_line_that_the_sequence_left_unset_comes_from_the_data(gre, tmp_path):
    scan = measurement(gre)
    scan["mdb"] = [block.convert_to_local() for block in scan["mdb"]]
    for block in scan["mdb"]:
        block.mdh.CenterLin = 0
    twixtools.write_twix([scan], str(tmp_path / "meas.dat"))
    with pytest.warns(petmr.PetmrWarning, match="at line 0, .* Line 80 is taken"):
        kspace = petmr.read(tmp_path / "meas.dat")
    assert np.array_equal(kspace.trajectory, petmr.read(gre).trajectory)


def restated(scan, **values):
    """Each value replaces one of the protocol's, in a text that must keep its length."""
    text = scan["hdr_str"].tobytes()
    for key, value in values.items():
        text = re.sub(
            rf"(sKSpace\.{key})(\s*=\s*\w+)".encode(),
            lambda found, value=value: found[1] + f"= {value}".rjust(len(found[2])).encode(),
            text,
        )
    scan["hdr_str"] = np.frombuffer(text, scan["hdr_str"].dtype)


@pytest.mark.parametrize("depth", [1, 4])
def test_radial_data_needs_its_angles_and_then_shows_a_point_in_its_place(gre, tmp_path, depth):
    scan, blocks, point = measurement(gre), [], np.array([depth // 4, -20, 35])
    restated(scan, ucTrajectory=2, ucDimension=2 if depth == 1 else 4)
    restated(scan, lPartitions=depth, lImagesPerSlab=depth)
    for partition, number in np.ndindex(depth, 21):
        block, angle = scan["mdb"][0].convert_to_local(), np.radians(90 + 111.25 * number)
        block.mdh = type(block.mdh).from_buffer_copy(block.mdh)
        block.mdh.Counter.Lin, block.mdh.Counter.Par = number, partition
        block.mdh.CenterPar = depth // 2
        cycles = np.arange(-160, 160) / 320 * (point[1] * np.sin(angle) + point[2] * np.cos(angle))
        cycles += point[0] * (partition - depth // 2) / depth
        block.data = np.tile(np.exp(-2j * np.pi * cycles), (2, 1)).astype(np.complex64)
        blocks.append(block)
    twixtools.write_twix([scan | {"mdb": blocks}], str(path := tmp_path / "meas.dat"))
    with pytest.raises(petmr.InputError, match=r"meas\.dat: holds radial data.* Set spoke_angles"):
        petmr.read(path)
    kspace = petmr.read(path, {"spoke_angles": [90, 111.25]})
    assert kspace.grid.shape == (depth, 160, 160)
    assert kspace.grid.voxel_size_mm == pytest.approx([4 / depth, 1.25, 1.25])
    assert np.allclose(kspace.samples, np.exp(-2j * np.pi * kspace.trajectory @ point), atol=1e-4)


def test_epi_and_a_truncated_file_are_refused_by_name(gre, tmp_path):
    with pytest.raises(petmr.InputError, match="EPI"):
        petmr.read(gre.with_name("epi.dat"))
    (tmp_path / "cut.dat").write_bytes(gre.read_bytes()[:-200_000])
    with pytest.raises(petmr.InputError, match=r"truncated|not a whole"):
        petmr.read(tmp_path / "cut.dat")
