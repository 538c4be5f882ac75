"""A plugin that goes wrong during a run is named, with its package."""

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import Matrix


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: x * np.nan, "gave NaN or infinite values in channel 'pet'"),
        (lambda x: x[:1], "gave 1 × 31 × 31 for channel 'pet', whose grid is 9 × 31 × 31"),
        (lambda x: 1j * x, "gave complex values for channel 'pet'"),
        (lambda x: None, "gave nothing in place of an array"),
        (lambda x: {}["key"], "failed with KeyError: 'key' (test_guards.py, line 17)"),
        (lambda x: np.add(x, 1, out=x), "changed its input"),
    ],
)
def test_a_prior(cli, install, pristine_study_file, tmp_path, spoil, words):
    class Spoilt(petmr.Prior):
        def value(self, study, images):
            return 0.0

        def gradient(self, study, images):
            return {name: spoil(image) for name, image in images.items()}

    install(petmr_priors=lambda: [petmr.Plugin("spoilt", Spoilt)])
    status, _, err = cli("recon", pristine_study_file, "-o", tmp_path / "out", "--prior", "spoilt")
    assert status == 1
    assert err.startswith(f"error: gradient() of prior 'spoilt' of package guest {words}")
    assert not (tmp_path / "out").exists()


def test_a_solver(install, study):
    class Bare(petmr.Solver):
        needs = petmr.Prior

        def iterate(self, study, prior, start):
            yield {}

    install(petmr_solvers=lambda: [petmr.Plugin("bare", Bare)])
    with pytest.raises(petmr.PetmrError, match=r"'bare' of package guest, at iteration 1, gave a"):
        petmr.reconstruct(study, "none", "bare")


def test_a_solver_that_fails_before_it_runs(install, study):
    class Hasty(petmr.Solver):
        needs = petmr.Prior

        def adapted_to(self, prior):
            raise ValueError

        def iterate(self, study, prior, start): ...

    install(petmr_solvers=lambda: [petmr.Plugin("hasty", Hasty)])
    with pytest.raises(petmr.PetmrError, match="'hasty' of package guest failed with ValueError"):
        petmr.reconstruct(study, "none", "hasty")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("prior", ["none", "mutual-quadratic"])
def test_a_backend_that_gives_nan(install, pristine_study_file, prior):
    class Backend:
        def projector(self, geometry, grid):
            return np.nan * petmr.pet_projector(geometry, grid)

    install(petmr_backends=lambda: [petmr.Plugin("mine", Backend)])
    study = petmr.load_study(pristine_study_file, overrides={"channels.pet.backend": "mine"})
    with pytest.raises(petmr.PetmrError, match=r"^backend 'mine' of package guest gives NaN"):
        petmr.reconstruct(study, prior)


def test_a_backend_that_fails_while_the_study_loads(install, pristine_study_file):
    class Backend:
        def projector(self, geometry, grid):
            raise RuntimeError("no GPU")

    install(petmr_backends=lambda: [petmr.Plugin("mine", Backend)])
    with pytest.raises(petmr.PetmrError, match=r"'mine' of package guest, failed with Runtime"):
        petmr.load_study(pristine_study_file, overrides={"channels.pet.backend": "mine"})


def test_an_operator_whose_axes_are_swapped_is_not_reshaped_in_silence():
    class Swapped(Matrix):
        def adjoint(self, y):
            return super().adjoint(y).T

    with pytest.raises(ValueError, match=r"adjoint of <Swapped .* shape \(3, 2, 1\)"):
        Swapped(np.eye(6), (1, 2, 3)).H(np.ones(6))


def test_a_reader(install, pristine_study_file, tmp_path):
    class Naked(petmr.Reader):
        @classmethod
        def accepts(cls, path):
            return {".raw": True}[path.suffix]

        def read(self, path):
            return np.zeros(3)

    install(petmr_readers=lambda: [petmr.Plugin("a-naked", Naked)])
    for name in ("x.raw", "x.other"):
        (tmp_path / name).touch()
    with pytest.raises(petmr.PetmrError, match=r"'a-naked' of package guest .* gave a ndarray"):
        petmr.read(tmp_path / "x.raw")
    with (
        pytest.warns(petmr.PetmrWarning, match="package guest was skipped: KeyError"),
        pytest.raises(petmr.InputError, match="no installed reader takes it"),
    ):
        petmr.read(tmp_path / "x.other")
    assert petmr.read(pristine_study_file.with_name("mu_map.hv")).array.any()
