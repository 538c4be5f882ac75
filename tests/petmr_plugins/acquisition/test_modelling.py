"""Plugins that build or change a channel."""

import json
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.registry import registry
from petmr_plugins.studyfile.parsing import parse_study
from tests.checks import relative_error
from tests.phantoms import GEOMETRY
from tests.test_docs import snippets

SET = ("--set", "solver.iterations=2")


class Gain(petmr.ChannelModel):
    modalities = ("pet",)
    factor: float = 2.0
    file: petmr.InputPath | None = None
    fault: str = ""

    def correct(self, parts):
        if self.fault == "raises":
            raise KeyError("gain")
        if self.fault == "in place":
            parts.efficiencies[...] *= 2
        factor = float(self.file.read_text()) if self.file else self.factor
        return None if self.fault == "nothing" else parts.replace(scale=factor * parts.scale)

    def build(self, channel):
        if self.fault == "far":
            return replace(channel, grid=channel.grid.shifted((900, 0, 0)))
        if self.fault == "adjoint":
            return replace(channel, operator=channel.operator @ Lopsided(channel.grid))
        if self.fault == "gaussian":
            return replace(channel, noise=petmr.Gaussian(1.0))
        return channel


class Lopsided(petmr.GaussianBlur):
    def __init__(self, grid):
        super().__init__(grid, 5)

    def adjoint(self, y):
        return y


@pytest.fixture(autouse=True)
def _gain(install):
    install(petmr_models=lambda: [petmr.Plugin("gain", Gain)])


def with_model(study_file, text):
    study_file.write_text(study_file.read_text().replace("= 5\n", f"= 5\nmodel = {text}\n"))
    return study_file


@pytest.mark.parametrize(
    ("text", "overrides", "factor"),
    [
        ('"gain"', {}, 2),
        ('{ Name = "GAIN", FACTOR = 3 }', {}, 3),
        ('["gain", { name = "gain", factor = 3 }]', {}, 6),
        ('"gain"', {"channels.pet.model.factor": 5}, 5),
        ("[]", {}, 1),
    ],
)
def test_a_study_file_names_it(text, overrides, factor, study_file):
    study = petmr.load_study(with_model(study_file, text), overrides=overrides)
    assert study.channels["pet"].parts.scale == factor


def test_python_names_or_gives_it(scan):
    pet = petmr.pet_channel(scan[0]["prompts.hs"], model=["gain", Gain(factor=3)])
    assert pet.parts.scale == 6
    with pytest.raises(petmr.InputError, match="model 'gain' is not for MR"):
        petmr.mr_channel(scan[0]["t1.h5"], model="gain")


def test_it_is_recorded_and_repeated_with_its_files(cli, study_file, tmp_path):
    (file := study_file.with_name("gain.txt")).write_text("4")
    with_model(study_file, '{ name = "gain", file = "gain.txt" }')
    assert cli("recon", study_file, "-o", tmp_path / "out", *SET).status == 0
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert record["versions"]["guest"] == "2.0"
    assert record["settings"]["channels"]["pet"]["model"] == [
        {"name": "gain", "factor": 2.0, "file": str(file), "fault": ""}
    ]
    assert "are identical" in cli("recon", tmp_path / "out" / "run.json").out
    other = ("--set", "channels.pet.model.factor=3", "--resume")
    assert (
        "channels.pet.model" in cli("recon", study_file, "-o", tmp_path / "out", *SET, *other).err
    )
    file.write_text("5")
    assert "gain.txt has changed" in cli("recon", tmp_path / "out" / "run.json", "--overwrite").err


def test_the_parameter_of_a_recorded_model_can_be_set(cli, study_file, tmp_path):
    assert cli("recon", with_model(study_file, '"gain"'), "-o", tmp_path / "out", *SET).status == 0
    again = petmr.load_study(tmp_path / "out/run.json", overrides={"channels.pet.model.factor": 7})
    assert again.channels["pet"].parts.scale == 7


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ('"gian"', 2, "channels.pet.model: no model is named 'gian'. Did you mean 'gain'?"),
        ("3", 2, "channels.pet.model.name cannot be 3"),
        ("{ factor = 3 }", 2, "channels.pet.model.name is missing"),
        ('["gain", { name = "gain", facter = 1 }]', 2, "model[2].facter is not a known setting"),
        ('{ name = "gain", file = "no.txt" }', 2, "no.txt does not exist"),
        ('"scatter"', 2, "channels.pet: scatter depends on the energy window"),
        ('{ name = "gain", fault = "far" }', 2, "does not overlap"),
        (
            '{ name = "gain", fault = "raises" }',
            1,
            "correct() of model 'gain' of package guest fail",
        ),
        ('{ name = "gain", fault = "gaussian" }', 1, "made a channel that counts as MR"),
        ('{ name = "gain", fault = "nothing" }', 1, "gave a NoneType, and no PetParts"),
    ],
)
def test_a_mistake_gives_one_line(text, status, words, cli, study_file, tmp_path):
    outcome = cli("recon", with_model(study_file, text), "-o", tmp_path / "out")
    assert (outcome.status, outcome.err.count("\n")) == (status, 1)
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


def test_thinning_would_lose_it_and_says_so(study_file, tmp_path):
    with pytest.raises(petmr.InputError, match="Thin it without that key"):
        petmr.simulate(tmp_path / "thin", {"thin": with_model(study_file, '"gain"'), "dose": 0.5})


@pytest.mark.parametrize(
    ("fault", "words"),
    [("in place", "changed the part 'efficiencies'"), ("adjoint", "not the conjugate transpose")],
)
def test_the_check_finds_its_faults(fault, words):
    petmr.check_plugin("gain")
    with pytest.raises(AssertionError, match=words):
        petmr.check_plugin("gain", {"fault": fault})


def test_scatter_is_a_model_that_sees_what_others_did_before(scan, install):
    seen = []

    class Tenth:
        def scatter(self, prompts, randoms, norm, survival, mu_map):
            seen.append(mu_map.array.max())
            return prompts.array / 10

    class Denser(petmr.ChannelModel):
        def correct(self, parts):
            return parts.replace(mu_map=replace(parts.mu_map, array=2 * parts.mu_map.array))

    install(petmr_backends=lambda: [petmr.Plugin("tenth", Tenth)])
    prompts = replace(scan[0]["prompts.hs"], scan=petmr.PetScan(energy_window_kev=(430, 610)))
    given = {"mu_map": scan[0]["mu_map.hv"], "randoms": replace(prompts, array=0 * prompts.array)}
    first = petmr.get_model("scatter", {"backend": "tenth"})
    for models in ([Denser()], [first, Denser()]):
        pet = petmr.pet_channel(prompts, **given, scatter="tenth", model=models)
        assert pet.corrections["scatter"] == "estimated by backend 'tenth'; 10.0% of the prompts"
    assert seen == pytest.approx([0.192, 0.096])

    class Bringing(petmr.ChannelModel):
        def correct(self, parts):
            return parts.replace(mu_map=given["mu_map"])

    petmr.pet_channel(prompts, randoms=given["randoms"], scatter="tenth", model=Bringing())
    assert len(seen) == 3
    with pytest.raises(petmr.InputError, match="scatter cannot be modelled without a mu_map"):
        petmr.pet_channel(prompts, scatter="tenth", model=Gain())


def test_the_gates_of_the_manual_undo_the_motion(install, study, study_file, truth, monkeypatch):
    monkeypatch.chdir(study_file.parent)
    names, pet, wanted = {}, study.channels["pet"], truth["pet"]
    exec("".join(snippets("docs/models.md", "python")[:2]), names)
    registry.cache_clear()
    install(petmr_models=names["petmr_models"])
    gates = []
    for number, mm in enumerate((0, 8), start=1):
        moved = petmr.resample(replace(wanted, grid=wanted.grid.shifted((mm, 0, 0))), wanted.grid)
        mean = (pet.operator(moved.array) + pet.noise.background) / 2
        gates.append(np.random.default_rng(number).poisson(mean))
        petmr.write(petmr.Sinogram(gates[-1], GEOMETRY), f"gate-{number}.hs")
    petmr.write(petmr.Sinogram(sum(gates), GEOMETRY), "prompts.hs", overwrite=True)
    errors, keys = [], {"channels.pet.mu_map": "mu_map.hv", "channels.pet.psf_fwhm_mm": 5}
    for text in (study_file.read_text(), *snippets("docs/models.md", "toml")):
        study_file.write_text(text)
        loaded = petmr.load_study(study_file, channels=["pet"], overrides=keys)
        assert loaded.channels["pet"].operator.default_subsets == 4
        errors.append(relative_error(petmr.reconstruct(loaded)["pet"].array, wanted.array))
    assert errors[1] < 0.7 * errors[0]
    assert loaded.channels["pet"].description.endswith("Model plugins: gated.")


def test_all_the_files_that_it_reads_count(cli, install, study_file, scan, tmp_path):
    class Second(petmr.ChannelModel):
        paths: dict[str, list[petmr.InputPath]]

        def correct(self, parts):
            return parts.replace(prompts=petmr.read(self.paths["late"][0]))

    registry.cache_clear()
    install(petmr_models=lambda: [petmr.Plugin("second", Second)])
    petmr.write(prompts := scan[0]["prompts.hs"], late := study_file.with_name("late.hs"))
    with_model(study_file, '{ name = "second", paths = { late = ["late.hs"] } }')
    assert cli("recon", study_file, "-o", tmp_path / "out", *SET).status == 0
    assert late.with_suffix(".s") in parse_study(study_file).paths()
    petmr.write(replace(prompts, array=3 * prompts.array), late, overwrite=True)
    assert "late.hs has changed" in cli("recon", tmp_path / "out" / "run.json").err


def test_what_it_brings_is_used_saved_and_shown(cli, install, study_file, scan, tmp_path):
    class Bringing(petmr.ChannelModel):
        def correct(self, parts):
            return parts.replace(scatter=parts.background, background=None, mu_map=None)

        def build(self, channel):
            return channel.with_parts(mu_map=petmr.Image(2 * mu_map.array, mu_map.grid))

    registry.cache_clear()
    install(petmr_models=lambda: [petmr.Plugin("bringing", Bringing)])
    mu_map, run = scan[0]["mu_map.hv"], ("-o", tmp_path / "out", *SET, "--save-scatter")
    assert cli("recon", with_model(study_file, '"bringing"'), *run)[::2] == (0, "")
    saved = petmr.read(tmp_path / "out" / "pet.scatter.hs")
    assert np.array_equal(saved.array, scan[0]["background.hs"].array)
    assert petmr.load_study(study_file).source.mu_maps["pet"].array.max() == pytest.approx(0.192)
    assert "bringing" in cli("info", study_file).out


def test_one_that_overrides_nothing_is_refused(scan):
    class Misspelt(petmr.ChannelModel):
        def corrects(self, parts):
            return parts.replace(scale=2)

    with pytest.raises(petmr.PetmrError, match="has none of: check, correct, build"):
        petmr.pet_channel(scan[0]["prompts.hs"], model=Misspelt())
