import pytest

import petmr_plugins as petmr
from tests.checks import random_array, relative_error

torch = pytest.importorskip("torch")


class Blurred(petmr.TorchPrior):
    """‖B x‖² / 2 of T1 alone."""

    def energy(self, study, images):
        blur = petmr.GaussianBlur(study.channels["t1"].grid, 6)
        return petmr.apply_operator(blur, images["t1"]).abs().square().sum() / 2


def test_autograd_gives_the_closed_form_gradient_and_zero_for_an_unused_channel(study):
    images = {n: random_array(c.grid.shape, c.operator.dtype) for n, c in study.channels.items()}
    with torch.no_grad():
        slopes = Blurred().gradient(study, images)
    expected = petmr.GaussianBlur(study.channels["t1"].grid, 6).gram(images["t1"])
    assert relative_error(slopes["t1"], expected) < 1e-5
    assert Blurred().value(study, images) == pytest.approx(petmr.inner(images["t1"], expected) / 2)
    assert not slopes["pet"].any()


def test_an_energy_that_leaves_torch_is_told_so(study):
    class Detached(petmr.TorchPrior):
        def energy(self, study, images):
            return images["pet"].detach().sum()

    with pytest.raises(petmr.PetmrError, match="left torch on the way"):
        petmr.reconstruct(study, Detached())
