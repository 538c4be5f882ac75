import json
from dataclasses import replace

import ismrmrd
import nibabel
import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.acquisition.mr.channel import MrInputs, calibrate, correct_mr
from petmr_plugins.acquisition.mr.delays import without_delays
from tests import converters
from tests.checks import relative_error
from tests.petmr_plugins.acquisition.mr.test_delays import radial
from tests.petmr_plugins.studyfile.test_coil_maps import write_cfl

SLICES, FIELD = 3, np.array([0.7, 0.9, 1.2])[:, None, None]
_Y, _X = np.indices((converters.SIZE,) * 2) - converters.SIZE // 2
FAT = np.array([(np.hypot(_Y, _X) < 12) * (0.9 * (2 * z < _X) + 0.1) for z in range(SLICES)])
WATER = (FAT > 0) * (1.1 - FAT) + 0.3 * (np.hypot(_Y - 3, _X + 5) < 4)
DIXON = '\n[channels.dixon]\nmodality = "mr"\ndata = "dixon.h5"\nechoes = "all"\n'


def write_dixon(path, heights=(-4, 0, 4)):
    """Opposed and then in phase, with a field and a phase for each slice, and correlated noise."""
    rng, coils = np.random.default_rng(0), converters.COILS
    leak = 0.005 * (np.eye(coils) + 0.3 * rng.standard_normal((coils, coils)))

    def noise(count):
        return (leak @ rng.standard_normal((coils, 2 * count))).astype("f").view(np.complex64)

    lines = [ismrmrd.Acquisition.from_array(noise(512))]
    lines[0].set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    for echo, images in enumerate([WATER - FAT, (WATER + FAT) * np.exp(1j * FIELD)]):
        for z, height in enumerate(heights):
            image = images[z] * np.exp(2j * z + 0.03j * _Y)
            for line in converters.readouts(image, height=height, contrast=echo, slice=z):
                line.data[:] += noise(line.data.shape[1])
                lines.append(line)
    converters.write(path, lines)


@pytest.fixture
def dixon(tmp_path):
    write_dixon(tmp_path / "dixon.h5")
    (tmp_path / "study.toml").write_text(DIXON)
    return tmp_path / "study.toml"


def saved(folder, name):
    return np.asarray(nibabel.load(folder / f"{name}.complex.nii.gz").dataobj).T


@pytest.mark.parametrize("prior", ["none", "mutual-quadratic"])
@pytest.mark.parametrize("keys", ["", "virtual_coils = 3"])
def test_water_and_fat_come_out_of_the_saved_files(cli, dixon, prior, keys):
    dixon.write_text(DIXON + keys)
    out = dixon.parent / "out"
    assert cli("recon", dixon, "-o", out, "--prior", prior, "--save-complex")[::2] == (0, "")
    opposed, aligned = saved(out, "dixon-1"), saved(out, "dixon-2")
    for z in range(SLICES):
        turn = np.vdot(opposed[z] * np.sign(WATER - FAT)[z], aligned[z])
        assert np.angle(turn) == pytest.approx(FIELD[z].item(), abs=0.02)
    aligned = aligned * np.exp(-1j * FIELD)
    assert relative_error(np.abs(aligned + opposed) / 2, WATER) < 0.04
    assert relative_error(np.abs(aligned - opposed) / 2, FAT) < 0.04


def test_radial_echoes_share_their_wider_field_and_have_their_own_delays():
    grid = petmr.Grid.centred((1, 48, 48), 2.5)
    narrow = petmr.Grid.centred((1, 24, 24), 2.5)
    first, second = (
        replace(radial(d, 76, grid=grid)[0], grid=narrow) for d in ([0] * 3, [1, 1, 0])
    )
    second = without_delays(replace(second, samples=1j * second.samples))[0]
    images = []
    for echo in (first, second):
        given = MrInputs(echo, None, None, "native", (), first_echo=first)
        channel = correct_mr(given, calibrate(given)).channel()
        assert channel.grid.shape == grid.shape
        images.append(channel.step(channel.blank(), count=10))
    assert relative_error(images[1], 1j * images[0]) < 0.03


def test_an_echo_has_the_same_coils_with_or_without_the_first(dixon):
    first, second = petmr.load_study(dixon, channels="dixon").channels.values()
    (alone,) = petmr.load_study(dixon, channels=["dixon-2"]).channels.values()
    assert np.array_equal(first.parts.coil_maps, second.parts.coil_maps)
    assert np.array_equal(alone.parts.coil_maps, second.parts.coil_maps)
    assert np.array_equal(alone.data, second.data)


@pytest.mark.parametrize("channels", ["dixon", "dixon-2"])
def test_a_run_with_settings_for_one_echo_repeats(cli, dixon, channels):
    dixon.write_text(DIXON + "[prior]\nstrength = { dixon-1 = 3, dixon-2 = 2 }")
    out, setting = dixon.parent / "out", "channels.dixon-2.backend=pynufft"
    assert cli("recon", dixon, "-o", out, "--channels", channels, "--set", setting).status == 0
    tables = json.loads((out / "run.json").read_text())["settings"]["channels"]
    backends = [table["backend"] for table in tables.values()]
    assert backends == ["native", "pynufft"][channels != "dixon" :]
    assert "identical" in cli("recon", out / "run.json").out


def test_an_interrupted_run_resumes(cli, dixon, install):
    seen = []

    def stop(progress):
        seen.append(progress.iteration)
        if seen == [1, 2]:
            raise KeyboardInterrupt

    install(petmr_iteration=stop)
    cut, whole = dixon.parent / "cut", dixon.parent / "whole"
    assert cli("recon", dixon, "-o", cut, "--save-complex").status == 1
    assert cli("recon", dixon, "-o", cut, "--save-complex", "--resume").status == 0
    assert seen.count(1) == 1
    assert cli("recon", dixon, "-o", whole, "--save-complex").status == 0
    assert np.array_equal(saved(cut, "dixon-2"), saved(whole, "dixon-2"))


def test_echoes_are_registered_as_one(study_file, monkeypatch):
    shifts = iter([1.0, 2.0])

    def register(moving, fixed):
        return np.eye(4) + next(shifts) * np.eye(4, k=3)

    pytest.importorskip("SimpleITK")
    monkeypatch.setattr("petmr_plugins.studyfile.correcting.register", register)
    write_dixon(study_file.with_name("dixon.h5"))
    study_file.write_text(study_file.read_text() + DIXON + 'register_to = "t1"')
    study = petmr.load_study(study_file, channels=["t1", "dixon"])
    assert [study.channels[f"dixon-{n}"].grid.centre_mm[0] for n in (1, 2)] == [1, 1]


def test_echoes_do_not_confirm_each_other_for_pet(study_file):
    write_dixon(study_file.with_name("dixon.h5"))
    study_file.write_text(study_file.read_text() + DIXON)
    study = petmr.load_study(study_file)
    images = {name: channel.pilot() for name, channel in study.channels.items()}
    images["t1"] = np.ones_like(images["t1"])  # it confirms no edge

    def pull(study, *guides):
        prior = petmr.get_prior("mutual-quadratic", {"guided_by": ("pet", *guides)})
        return prior.penalty(study, images, "pet").gradient(images["pet"])

    unguided, every = pull(study, "t1"), ("t1", "dixon-1", "dixon-2")
    assert relative_error(pull(study, *every), unguided) < 0.01
    as_two_scans = replace(study, source=replace(study.source, echoes={}))
    assert relative_error(pull(as_two_scans, *every), unguided) > 0.03


@pytest.mark.parametrize("is_radial", [False, True])
@pytest.mark.parametrize("form", ["cfl", "npy"])
def test_arrays_have_echoes_too(tmp_path, form, is_radial):
    keys = 'voxel_size_mm = [4, 4, 4]\norientation = "SPL"\n'
    if is_radial:
        scans = [radial([0] * 3, 76, turn)[0] for turn in (np.pi / 76, -np.pi / 76)]
        echoes = np.array([each.samples for each in scans])
        paths = np.array([each.trajectory for each in scans])
        np.save(tmp_path / "k.npy", paths)
        write_cfl(tmp_path / "k", 48 * paths[:, None, None, ..., ::-1])
        keys += f'trajectory = "k.{form}"\nshape = [1, 48, 48]\n'
    else:
        echoes = np.array([converters.spectrum(converters.picture())] * 2)
    echoes[1] *= 0.5j
    np.save(tmp_path / "dixon.npy", echoes)
    write_cfl(tmp_path / "dixon", np.expand_dims(echoes, (1, 5 if is_radial else 3)))
    text = DIXON.replace("h5", form) + keys
    if form == "npy":
        axes = ["contrast", "coil", *(("readout", "sample") if is_radial else "yx")]
        text = text.replace('"all"', "[1, 2]") + f"axes = {axes}"
    (tmp_path / "study.toml").write_text(text)
    first, second = petmr.reconstruct(petmr.load_study(tmp_path / "study.toml"), "none").values()
    assert relative_error(second.array, 0.5j * first.array) < 0.05
    with pytest.raises(petmr.InputError, match="holds the contrasts 0 to 1"):
        petmr.load_study(tmp_path / "study.toml", overrides={"channels.dixon.echoes": [3]})


def test_echoes_that_are_left_out_need_no_file(study_file):
    study_file.write_text(study_file.read_text() + DIXON)
    assert list(petmr.load_study(study_file, channels=["t1"]).channels) == ["t1"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("dixon.echoes=[0, 1]", "counted from 1"),
        ("dixon.echoes=[1, 1]", "different echoes"),
        ("dixon.echoes=2", "or a list"),
        ("dixon.echoes=[1, 3]", "has no contrast 2"),
        ("dixon.contrast=0", "Remove those, or it"),
        ("dixon.data=t1.h5", "does not name several echoes"),
        ("dixon-2.virtual_coils=2", "differ in virtual_coils"),
        ("dixon-2.echoes=[1]", "Name a table"),
        ("dixon-3.backend=native", "no channel is 'dixon-3'"),
    ],
)
def test_bad_echoes_are_refused(cli, study_file, setting, message):
    write_dixon(study_file.with_name("dixon.h5"))
    study_file.write_text(DIXON)
    outcome = cli(
        "recon", study_file, "-o", study_file.parent / "o", "--set", f"channels.{setting}"
    )
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err


def test_an_echo_never_replaces_a_channel_of_its_name(dixon):
    dixon.write_text(DIXON + '[channels.dixon-2]\nmodality = "mr"\ndata = "dixon.h5"\n')
    with pytest.raises(petmr.InputError, match="second channel 'dixon-2'"):
        petmr.load_study(dixon)


def test_thinning_says_that_it_parts_the_echoes(dixon):
    with pytest.warns(petmr.PetmrWarning, match="dixon-2 gets a file of its own"):
        petmr.simulate(dixon.parent / "thin", {"thin": dixon, "acceleration": 1})
    assert len(petmr.load_study(dixon.parent / "thin/study.toml").channels) == 2
