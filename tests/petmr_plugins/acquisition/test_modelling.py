"""Plugins that build or change a channel."""

import json
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.registry import registry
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
    assert loaded.channels["pet"].description.endswith("Built by model 'gated'.")
