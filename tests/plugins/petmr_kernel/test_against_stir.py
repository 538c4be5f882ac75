"""The same parameters give KOSMAPOSL's image, live and as it was stored."""

import shutil

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import relative_error
from tests.stir_reference import kernel_em as reference

STORED = np.load(reference.ARRAYS)
BODY = reference.ACTIVITY > 0


def ours(case, *, transpose):
    prior = petmr.get_prior("kernel-em", reference.CASES[case])
    solver = petmr.get_solver("kernelised", reference.SCHEDULE | {"transpose": transpose})
    return petmr.reconstruct(reference.study_of(STORED["counts"]), prior, solver)["pet"].array[BODY]


# A σ that is a fifth too wide is about 1% away.
@pytest.mark.parametrize(("transpose", "tolerance"), [(False, 0.003), (True, 0.02)])
@pytest.mark.parametrize("case", reference.CASES)
def test_it_gives_the_stored_image(case, transpose, tolerance):
    assert relative_error(ours(case, transpose=transpose), STORED[case]) < tolerance


@pytest.mark.skipif(not shutil.which("KOSMAPOSL"), reason="STIR's KOSMAPOSL is not on the PATH")
@pytest.mark.parametrize("case", ["plain", "hybrid"])
def test_it_gives_the_image_of_the_installed_stir(case):
    theirs = reference.computed_by_stir(STORED["counts"], case)[BODY]
    assert relative_error(ours(case, transpose=False), theirs) < 0.003
    assert relative_error(STORED[case], theirs) < 0.003
