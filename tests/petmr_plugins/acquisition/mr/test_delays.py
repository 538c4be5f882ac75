import json
import re
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.acquisition.mr.delays import without_delays
from petmr_plugins.workflows.simulation import acquisition, trajectories
from tests.checks import relative_error
from tests.phantoms import rods

GRID = petmr.Grid.centred((1, 48, 48), 2.5)
DELAYS = (0.3, -0.5, 0.1)
GOLDEN = np.pi * (5**0.5 - 1) / 2


def measured(trajectory, grid=GRID, coils=4, snr=50, seed=0):
    """By the sum that defines the Fourier transform."""
    waves = [
        np.exp(-2j * np.pi * trajectory[..., axis, None] * (np.arange(size) - size // 2))
        for axis, size in enumerate(grid.shape)
    ]
    images = acquisition.coil_maps(grid, coils) * rods(grid, 1, 0.5, 1.6).array
    exact = np.einsum("czyx,rsz,rsy,rsx->crs", images, *waves, optimize=("greedy", 1e8))
    noise = acquisition.complex_noise(np.random.default_rng(seed), exact.shape)
    return exact / images[0].size ** 0.5 + noise / snr


def radial(delays=DELAYS, spokes=40, turn=None, length=96, first=0, grid=GRID, **scan):
    """With its stated trajectory, and the true one."""
    angle = np.arange(spokes) * (turn or np.pi / spokes)
    along = np.c_[np.sin(angle), np.cos(angle)]
    late = along @ [[delays[0], delays[2]], [delays[2], delays[1]]]
    place = (np.arange(first, length) - (length - 1) / 2)[:, None] * along[:, None]
    size, depth = grid.voxel_size_mm[1:], grid.shape[0]

    def stacked(samples):
        k = np.zeros((depth, *samples.shape[:2], 3))
        k[..., 0] = (np.arange(depth) - depth // 2)[:, None, None] / depth
        k[..., 1:] = samples / length * size / size.max()
        return k.reshape(-1, length - first, 3)

    true = stacked(place + late[:, None])
    return petmr.KSpace(measured(true, grid, **scan), stacked(place), grid), true


def found(description):
    return np.array(re.search(r"delays: \[(.*?)\]", description)[1].split(","), float)


@pytest.mark.parametrize(
    "scan",
    [
        {},
        {"coils": 2},
        {"length": 48},
        {"first": 30},
        {"spokes": 13, "turn": GOLDEN},
        {"spokes": 31, "turn": 2 * np.pi / 31},
        {"grid": petmr.Grid.centred((1, 40, 60), (5, 3, 2))},
        {"grid": petmr.Grid.centred((4, 48, 48), 2.5), "spokes": 20},
    ],
    ids=str,
)
@pytest.mark.parametrize("delays", [DELAYS, (-2.2, -1.7, -0.2)])
def test_delays_are_found_to_a_twentieth_of_a_sample(delays, scan):
    data, _ = radial(delays, **scan)
    assert found(without_delays(data)[1]) == pytest.approx(delays, abs=0.05)


def test_each_slice_is_compared_with_itself_alone():
    one, _ = radial()
    other = np.roll(one.samples, 1, axis=0)[:, ::2]
    data = petmr.KSpace(
        np.concatenate([one.samples, other], axis=1),
        np.concatenate([one.trajectory, one.trajectory[::2]]),
        petmr.Grid.centred((2, 48, 48), 2.5),
        slices=np.repeat([0, 1], [40, 20]),
    )
    assert found(without_delays(data)[1]) == pytest.approx(DELAYS, abs=0.05)


@pytest.mark.parametrize("delays", [DELAYS, "auto"])
def test_the_spokes_come_to_lie_where_they_were_measured(delays):
    data, true = radial(grid=petmr.Grid.centred((2, 40, 60), (5, 3, 2)))
    corrected, _ = without_delays(data, delays)
    assert np.abs(corrected.trajectory - true).max() < (0.05 if delays == "auto" else 1e-9) / 96
    assert "stack of" in str(corrected)


def test_the_image_is_mended_though_the_spokes_then_leave_the_grid():
    data, truth = radial((1.8, 2.3, 0.1), 76)[0], rods(GRID, 1, 0.5, 1.6).array
    plain, mended = (petmr.mr_channel(data, gradient_delays=how) for how in ("none", "auto"))
    errors = [relative_error(np.abs(c.step(c.blank(), count=15)), truth) for c in (plain, mended)]
    assert errors[1] < 0.05 < 0.2 < errors[0]
    assert mended.data.shape == (4, 76, 95)


@pytest.mark.parametrize("delays", [DELAYS, (0, 0, 0)])
def test_a_phase_or_size_of_each_spoke_is_not_taken_for_a_delay(delays):
    data, _ = radial(delays)
    gain = np.exp(0.2j * np.cos(np.arange(40) * np.pi / 40)) * (1 + np.exp(-np.arange(40) / 8))
    data = replace(data, samples=data.samples * gain[:, None])
    corrected, said = without_delays(data)
    assert found(said) == pytest.approx(delays, abs=0.05) if any(delays) else corrected is data


@pytest.mark.parametrize("coils", [1, 2, 4])
@pytest.mark.parametrize("snr", [0.01, 1, 100])
@pytest.mark.parametrize("spokes", [2, 7, 13, 40])
def test_spokes_without_delays_are_left_alone_however_few_or_noisy(spokes, snr, coils):
    for seed in range(3):
        data, _ = radial((0, 0, 0), spokes, coils=coils, snr=snr, seed=seed)
        assert without_delays(data)[0] is data


def test_delays_that_the_spokes_do_not_show_are_not_said_to_be_absent():
    assert "not corrected" in without_delays(radial(snr=0.1)[0])[1]
    assert "none found" in without_delays(radial((0, 0, 0))[0])[1]


def other_trajectories():
    spokes, time = trajectories.stack_of_stars(GRID.shape, 24), np.linspace(-1, 1, 96)
    arms = 0.5 * time * np.exp(1j * (6 * np.abs(time) + np.arange(24)[:, None]))
    ball = np.random.default_rng(0).standard_normal((24, 1, 3))
    return {
        "spiral": np.stack([0 * arms.real, arms.imag, arms.real], axis=-1),
        "half spokes": spokes[:, 46:],
        "ramps": spokes * np.abs(time[:, None]) ** 0.2,
        "3D radial": 0.5 * time[:, None] * ball / np.linalg.norm(ball, axis=-1, keepdims=True),
        "mask": trajectories.radial_mask(GRID.shape, 24),
        "Cartesian": trajectories.cartesian_lines(GRID.shape, 1, np.random.default_rng(0)),
    }


@pytest.mark.parametrize("kind", other_trajectories())
def test_other_trajectories_are_left_alone_and_take_no_delays(kind):
    data = petmr.KSpace(measured(trajectory := other_trajectories()[kind]), trajectory, GRID)
    assert without_delays(data) == (data, "")
    with pytest.raises(petmr.InputError, match="gradient_delays: this data has no straight"):
        petmr.mr_channel(data, gradient_delays=0.5)


@pytest.fixture
def radial_study(tmp_path):
    petmr.write(radial()[0], tmp_path / "scan.h5")
    (tmp_path / "study.toml").write_text('[channels.t2]\nmodality = "mr"\ndata = "scan.h5"\n')
    return tmp_path / "study.toml"


def description(folder):
    return json.loads((folder / "run.json").read_text())["channels"]["t2"]["description"]


def test_a_study_reports_its_delays_and_a_first_edition_record_has_none(cli, radial_study):
    out = radial_study.parent / "out"
    assert cli("recon", radial_study, "-o", out, "--prior", "none")[::2] == (0, "")
    assert found((out / "report.html").read_text()) == pytest.approx(DELAYS, abs=0.05)
    record = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(json.dumps(record | {"defaults": 1}))
    assert cli("recon", out / "run.json", "-o", out / "again").status == 0
    assert "delays" not in description(out / "again")


@pytest.mark.parametrize("value", ["[0.3, -0.5, 0.1]", "0", "None"])
def test_stated_delays_repeat_from_the_record(cli, radial_study, value):
    out, setting = radial_study.parent / "out", f"channels.t2.gradient_delays={value}"
    assert cli("recon", radial_study, "-o", out, "--prior", "none", "--set", setting).status == 0
    assert "identical" in cli("recon", out / "run.json").out
    assert "RING" not in description(out)


@pytest.mark.parametrize("value", ["false", "[1, 2]", "nan", "40", "ring", '[1, "a", 0]'])
def test_bad_delays_are_refused(cli, radial_study, value):
    setting = f"channels.t2.gradient_delays={value}"
    outcome = cli("recon", radial_study, "-o", radial_study.parent / "out", "--set", setting)
    assert outcome.status == 2
    assert re.search(r"channels\.t2\.gradient_delays: .* or as \[y, x, yx\]\.\n", outcome.err)


@pytest.mark.parametrize("key", ["", "gradient_delays = [0.3, -0.5, 0.1]"])
def test_a_thinned_study_is_corrected_once(radial_study, key):
    radial_study.write_text(radial_study.read_text() + key)
    petmr.simulate(thin := radial_study.parent / "thin", {"thin": radial_study, "acceleration": 1})
    (channel,) = petmr.load_study(thin / "study.toml").channels.values()
    assert "delays: [" not in channel.description
    assert not without_delays(petmr.read(thin / "t2.h5"))[1].count("[")
