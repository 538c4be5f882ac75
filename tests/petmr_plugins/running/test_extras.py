"""Further images, and a solver's own misfit."""

import json
from itertools import count

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import assert_same_image

GRID = petmr.Grid.centred((2, 30, 32), 5)


class Counting(petmr.Solver):
    needs = petmr.Differentiable
    by_request = True
    iterations: int = 4
    extra: str = "mu"
    stop: int = 0

    def iterate(self, study, prior, start):
        done = start.extras[self.extra].array.max() if start.memory else 0
        for number in count(done + 1):
            if number == self.stop and not start.memory:
                raise KeyboardInterrupt
            extras = {self.extra: petmr.Image(np.full(GRID.shape, number), GRID, "1/cm")}
            images = petmr.first_images(study, start)
            yield petmr.State(images, extras=extras, misfit={"pet": 10 / number}, memory={"on": 1})


def giving(**fields):
    class Giving(petmr.Solver):
        needs = petmr.Differentiable

        def iterate(self, study, prior, start):
            images = petmr.first_images(study, start) | fields.get("images", {})
            yield from [petmr.State(**fields | {"images": images})] * 2

    return Giving()


def test_they_are_saved_shown_and_replaced_with_the_run(cli, install, study_file, tmp_path):
    install(petmr_solvers=lambda: [petmr.Plugin("counting", Counting)])
    out = tmp_path / "out"
    run = ("recon", study_file, "-o", out, "--prior", "quadratic", "--solver", "counting")
    assert cli(*run)[::2] == (0, "")
    assert_same_image(petmr.read(out / "mu.nii.gz"), petmr.Image(np.full(GRID.shape, 4), GRID))
    assert petmr.read(out / "mu.nii.gz").unit == "1/cm"
    assert "A further image from the solver" in (out / "report.html").read_text()
    record = json.loads((out / "run.json").read_text())
    assert [each["misfit"]["pet"] for each in record["history"]] == pytest.approx(
        [10, 5, 10 / 3, 2.5]
    )
    (out / "mu.nii.gz").unlink()
    assert "already finished" not in cli(*run, "--resume").out
    assert cli(*run, "--set", "solver.extra=bone", "--overwrite").status == 0
    assert {path.name for path in out.glob("*.gz")} == {
        f"{n}.nii.gz" for n in ("pet", "t1", "bone")
    }


def test_they_pass_through_a_checkpoint(study, tmp_path, monkeypatch):
    monkeypatch.setattr("petmr_plugins.running.checkpoints._WORK_PER_WRITE", -1)
    run = {"prior": "quadratic", "solver": Counting(stop=3), "checkpoint": tmp_path / "run.npz"}
    with pytest.raises(petmr.Interrupted) as stop:
        petmr.reconstruct(study, **run)
    assert stop.value.result.extras["mu"].array.max() == 2
    for _ in ("resumed", "finished already"):
        mu = petmr.reconstruct(study, **run).extras["mu"]
        assert (mu.array.max(), mu.unit, mu.grid.matches(GRID)) == (4, "1/cm", True)


def test_a_stray_image_is_kept_if_it_can_be_placed_and_always_announced(study):
    grid = study.channels["pet"].grid
    with pytest.warns(petmr.PetmrWarning) as caught:
        result = petmr.reconstruct(
            study,
            "quadratic",
            giving(images={"mu": np.ones(grid.shape), "odd": np.full(grid.shape, np.nan)}),
        )
    assert list(result.extras) == ["mu"]
    assert result.extras["mu"].grid.matches(grid)
    kept, dropped = notes = [str(each.message) for each in caught]
    assert "'mu' that is no channel's, so it is kept" in kept
    assert "'odd' that is no channel's, so it is dropped" in dropped
    assert result.record["warnings"] == notes


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"extras": {"mu": np.ones(GRID.shape)}}, "a ndarray in place of an Image"),
        ({"extras": {"mu": petmr.Image(np.full(GRID.shape, np.nan), GRID)}}, "NaN"),
        ({"extras": {"../mu": petmr.Image(np.ones(GRID.shape), GRID)}}, "whose names"),
        ({"extras": {"PET": petmr.Image(np.ones(GRID.shape), GRID)}}, "whose names"),
        ({"misfit": {"mu": 1.0}}, "a misfit for 'mu', which is no channel"),
    ],
)
def test_unsound_ones_stop_the_run(study, fields, words):
    with pytest.raises(petmr.PetmrError, match=words):
        petmr.reconstruct(study, "quadratic", giving(**fields))
