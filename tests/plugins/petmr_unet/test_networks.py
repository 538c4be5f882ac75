from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation import trajectories
from petmr_unet.models import DenoiserModel, FbsemModel, JointModel
from tests import phantoms
from tests.checks import dense, random_array, relative_error

torch = pytest.importorskip("torch")


def randomised(model):
    """New networks change nothing, which would hide faults."""
    torch.manual_seed(0)
    network = model.build()
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.05 * torch.randn_like(parameter) * (parameter.ndim > 1)
    return network


def after(count, images):
    with torch.no_grad():
        return next(islice(images, count - 1, None))


@pytest.fixture(scope="module")
def example(study, truth):
    return petmr.Example(study, {name: image.array for name, image in truth.items()})


@given(st.floats(0, 5), st.floats(0, 5), st.floats(-3, 5).map(lambda power: 10**power))
def test_the_fusion_is_the_minimiser(em, regularised, delta):
    from scipy.optimize import minimize_scalar

    from petmr_unet.networks.steps import fuse

    best = minimize_scalar(
        lambda x: x - em * np.log(x) + delta * (x - regularised) ** 2 / 2,
        bounds=(1e-12, 6),
        options={"xatol": 1e-9},
    )
    inputs = [torch.tensor(value, requires_grad=True) for value in (em, regularised, delta)]
    fused = fuse(*inputs)
    assert fused.item() == pytest.approx(best.x, rel=1e-4, abs=1e-5)
    assert all(map(torch.isfinite, torch.autograd.grad(fused, inputs)))


def test_at_zero_strength_fbsem_is_osem(study, truth):
    pet, network = study.channels["pet"], randomised(FbsemModel(subsets=4, first_updates=0))
    expected = pet.step(pet.blank(), None, 2, subsets=4)
    assert relative_error(after(8, network.reconstruct(pet, truth["t1"], None, 0)), expected) < 1e-5
    assert relative_error(after(8, network.reconstruct(pet, truth["t1"], None, 1)), expected) > 0.05


def test_at_zero_strength_the_joint_network_is_osem_and_landweber(study):
    (mr, matrix), pet = phantoms.dense_gaussian_channel((2, 3, 4)), study.channels["pet"]
    network = randomised(JointModel(subsets=2, first_updates=0, preconditioned=False))
    both, partners = petmr.Study({"pet": pet, "mr": mr}), {"pet": "mr", "mr": "pet"}
    images = after(6, network.reconstruct(both, partners, {}, {"pet": 0, "mr": 0}))
    assert relative_error(images["pet"], pet.step(pet.blank(), None, 3, subsets=2)) < 1e-5
    first = after(1, network.reconstruct(both, partners, {"mr": mr.blank()}, {"pet": 0, "mr": 0}))
    size = np.linalg.norm(first["mr"]) / np.linalg.norm(matrix.conj().T @ mr.data)
    assert 0.8 < size * np.linalg.norm(matrix, 2) ** 2 < 1.2
    u = np.zeros(24)
    for _ in range(7):  # the first gives the zero-filled image
        u = u - size * matrix.conj().T @ (matrix @ u - mr.data)
    assert relative_error(images["mr"].ravel(), u) < 1e-4


def test_the_preconditioner_is_positive_and_evens_out_radial_sampling():
    shape = (1, 16, 16)
    operator = petmr.mr_encoding(trajectories.stack_of_stars(shape, 25), np.ones((1, *shape)))
    data = random_array(operator.output_shape, np.complex64)
    channel = petmr.Channel(petmr.Grid.centred(shape, 1), operator, data, petmr.Gaussian(1))
    matrix, gram = dense(channel.preconditioner), dense(operator.gram)
    assert relative_error(matrix.conj().T, matrix) < 1e-5
    assert np.linalg.eigvalsh(matrix).min() > 0
    plain, evened = (np.abs(np.linalg.eigvals(each)) for each in (gram, matrix @ gram))
    assert evened.max() / np.median(evened) < plain.max() / np.median(plain) / 3


def gradient(model, example):
    network = randomised(model).eval()
    sum(model.errors(network, example, np.random.default_rng(0)).values()).backward()
    return network, torch.cat([each.grad.reshape(-1) for each in network.parameters()])


@pytest.mark.parametrize(
    ("kind", "size"), [(FbsemModel, {"layers": 2}), (JointModel, {"levels": 2})]
)
def test_exact_backpropagation_follows_finite_differences(example, kind, size):
    model = kind(width=3, **size)
    network, exact = gradient(model, example)
    start, losses = torch.nn.utils.parameters_to_vector(network.parameters()).detach(), []
    for step in (2e-3, -2e-3):
        torch.nn.utils.vector_to_parameters(
            start + step * exact / exact.norm(), network.parameters()
        )
        with torch.no_grad():
            losses.append(sum(model.errors(network, example, np.random.default_rng(0)).values()))
    assert float(losses[0] - losses[1]) / 4e-3 == pytest.approx(float(exact.norm()), 0.01)
    saving, truncated = (
        gradient(model.model_copy(update=change), example)[1].numpy()
        for change in ({"checkpointing": True}, {"backpropagation": "truncated"})
    )
    assert (
        relative_error(saving, exact.numpy())
        < 1e-5
        < 0.003
        < relative_error(truncated, exact.numpy())
        < 1
    )


@pytest.mark.parametrize(
    ("variant", "loss", "terms", "sees_mr_data", "sees_mr_target"),
    [
        ("joint", "joint", ["mr", "pet"], True, False),
        ("joint", "pet", ["pet"], True, False),
        ("independent", "joint", ["mr", "pet"], False, False),
        ("guided", "pet", ["pet"], False, True),
    ],
)
def test_each_variant_sees_what_it_should(
    example, variant, loss, terms, sees_mr_data, sees_mr_target
):
    model = JointModel(width=3, levels=1, modules=1, first_updates=4, variant=variant, loss=loss)
    network, channels = randomised(model).eval(), example.study.channels
    moved = petmr.Study({**channels, "t1": channels["t1"].moved(np.diag([-1, 1, 1, 1]))})
    squared = {**example.targets, "t1": example.targets["t1"] ** 2}
    cases = [example, petmr.Example(moved, example.targets), petmr.Example(example.study, squared)]
    with torch.no_grad():
        plain, *changed = (model.errors(network, each, np.random.default_rng(0)) for each in cases)
    assert list(plain) == terms
    assert [bool(each["pet"] != plain["pet"]) for each in changed] == [
        sees_mr_data or sees_mr_target,
        sees_mr_target,
    ]


def test_the_partner_is_resampled_as_the_framework_does(truth):
    from petmr_unet.networks.partners import _resampler

    source, turn = truth["t1"], np.array([(1, 0, 0), (0, 0.8, 0.6), (0, -0.6, 0.8)])
    target = petmr.Grid.centred((7, 30, 61), (2.5, 2, 2.5), (3, 1, 2), turn)
    found = _resampler(source.grid, target, torch.device("cpu"))(torch.tensor(source.array)[None])
    assert relative_error(found[0].numpy(), petmr.resample(source, target).array) < 1e-4


@pytest.mark.parametrize("dimensions", [2, 3])
def test_every_plane_and_symmetry_returns_each_voxel_to_its_place(dimensions):
    from petmr_unet.networks import layers

    model, inputs = DenoiserModel(dimensions=dimensions), torch.rand(2, 3, 4, 5)
    for axis, symmetry in np.ndindex(3, 8):
        found = layers.apply(model, torch.nn.Identity(), inputs, axis, symmetry)
        assert torch.allclose(found / found.max(), inputs / inputs.max())
    for shape in ((1, 1, 1), (1, 7, 2), (5, 9, 3)):
        unet = layers.UNet(model, 2, 3, 4)
        assert layers.apply(model, unet, torch.rand(2, *shape), 0, 5).shape == (3, *shape)


def test_a_2d_network_takes_planes_of_square_pixels():
    from petmr_unet.networks.layers import slicing_axes

    for shape, voxel_mm, axes in (
        ((60, 60, 60), (2.03, 2.09, 2.09), [0, 1, 2]),
        ((44, 60, 60), (3, 1.5, 1.5), [0]),
        ((60, 60, 1), 1, [2]),
        ((9, 5, 9), 1, [1]),
    ):
        assert slicing_axes(DenoiserModel(), petmr.Grid.centred(shape, voxel_mm)) == axes


@pytest.mark.parametrize(
    ("kind", "preset", "published", "tolerance"),
    [
        (FbsemModel, "paper", 50_068, 0),
        (FbsemModel, "paper-in-vivo", 77_260, 0),
        (DenoiserModel, "paper", 10_043_937, 0.1),
        (DenoiserModel, "paper-in-vivo", 48_041_771, 0.1),
        (JointModel, "paper", 58_000, 0.05),
        (JointModel, "paper-3d", 160_000, 0.07),
    ],
)
def test_the_presets_have_the_papers_sizes(kind, preset, published, tolerance):
    with torch.device("meta"):
        network = kind(**kind.presets[preset]).build()
    assert sum(each.numel() for each in network.parameters()) == pytest.approx(published, tolerance)


@pytest.mark.parametrize("kind", [FbsemModel, DenoiserModel, JointModel])
def test_a_narrow_3d_network_of_the_papers_kind_has_a_gradient(example, kind):
    small = {"width": 2, "first_updates": 4, "dimensions": 3}
    small |= {} if kind is DenoiserModel else {"modules": 2}
    slope = gradient(kind(**kind.presets["paper"] | small), example)[1]
    assert 0 < slope.norm() < np.inf
