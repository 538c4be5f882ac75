import warnings

import pytest

import petmr_plugins as petmr
from tests import dynamic


@pytest.fixture(scope="package")
def exam_file(tmp_path_factory):
    with warnings.catch_warnings(action="ignore"):
        return dynamic.write_study(tmp_path_factory.mktemp("exam"))


@pytest.fixture(scope="package")
def static(exam_file):
    """The result of a small exam, in Bq/mL."""
    with warnings.catch_warnings(action="ignore"):
        return petmr.reconstruct(petmr.load_study(exam_file, overrides=dynamic.QUICK), "none")


@pytest.fixture(scope="package")
def joint(pristine_study_file):
    """PET and a T1, from files that state no exam."""
    keys = {"duration_s": 60, "start_s": 30, "injected_mbq": 100, "uptake_s": -5}
    changes = {f"channels.pet.{key}": value for key, value in keys.items()}
    study = petmr.load_study(pristine_study_file, overrides=changes | {"solver.iterations": 1})
    return petmr.reconstruct(study)


@pytest.fixture
def recon(cli, exam_file, tmp_path):
    def run(*options):
        sets = [f"--set={key}={value}" for key, value in dynamic.QUICK.items()]
        return cli("recon", exam_file, "-o", tmp_path / "out", "--prior", "none", *sets, *options)

    return run
