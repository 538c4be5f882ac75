"""Each prior against its equation, written out plainly in float64."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import petmr_plugins as petmr
from petmr_classical.priors.differences import Gradient, SlopeTerms
from petmr_classical.priors.norms import CellNorm, NuclearNorm
from petmr_classical.priors.relative import RelativeTerm
from tests.checks import assert_adjoint, dense, random_array, relative_error, rotation
from tests.phantoms import dense_gaussian_channel, dense_poisson_channel
from tests.stir_reference import priors as reference

SHAPES = [(2, 3, 4), (1, 4, 5)]


def small_study(shape=(2, 3, 4)):
    """PET and MR on one anisotropic grid, and a guide."""
    channels = {"pet": dense_poisson_channel(shape)[0], "mr": dense_gaussian_channel(shape)[0]}
    guide = petmr.Image(np.random.default_rng(5).uniform(1, 2, shape), channels["pet"].grid)
    return petmr.Study(channels, {"anatomy": guide})


def images_for(study):
    return {name: channel.pilot() + 1 for name, channel in study.channels.items()}


def differences(x, grid):
    sizes = grid.voxel_size_mm[[n > 1 for n in grid.shape]]
    steps = [np.diff(x, axis=a, append=x.take([-1], a)) for a in range(3) if grid.shape[a] > 1]
    return np.array(steps) * (sizes.min() / sizes).reshape(-1, 1, 1, 1)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("shape", [*SHAPES, (5, 1, 3), (40, 41, 42)])
def test_the_difference_operators(shape, dtype):
    grid, x = petmr.Grid.centred(shape, (3, 2, 1)), random_array(shape, dtype)
    assert relative_error(Gradient(grid, dtype, 2)(x), 2 * differences(x, grid)) < 1e-6
    assert_adjoint(Gradient(grid, dtype, spare=2))
    assert_adjoint(SlopeTerms(grid, dtype))


@pytest.mark.parametrize("name", ["rdp", "pls", "quadratic"])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_voxels_gradient_and_curvature_by_finite_differences(name, shape):
    """On these grids every voxel, or nearly, lies on an edge of the image."""
    study, prior = small_study(shape), petmr.get_prior(name)
    images = images_for(study)
    for key, x in images.items():
        slope, term = prior.gradient(study, images)[key], prior.term(study, key)
        step = 2e-3 * np.abs(x).mean()
        measured, curvature = np.zeros_like(slope), np.zeros(shape)
        for index, unit in product(np.ndindex(shape), (1, 1j)[: 1 + (key == "mr")]):
            move = np.zeros_like(x)
            move[index] = step * unit
            up, down = (term.value(x + sign * move) for sign in (1, -1))
            measured[index] += unit * (up - down) / (2 * step)
            change = term.gradient(x + move) - term.gradient(x - move)
            curvature[index] = (change[index] / unit).real / (2 * step)
        assert relative_error(slope, measured) < 5e-3
        if key == "pet" and name != "pls":
            assert relative_error(term.hessian_diagonal(x), curvature) < 0.02
        elif name == "pls":
            assert (term.hessian_diagonal(x) > 0.99 * curvature).all()


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("shape", [(3, 4, 19), (1, 4, 16)])
@pytest.mark.parametrize("has_kappa", [False, True])
def test_the_relative_difference_kernel_equals_its_plain_sums(shape, dtype, has_kappa):
    grid, image = petmr.Grid.centred(shape, (3, 2, 1)), random_array(shape, dtype)
    image[0, :2, :2] = 0
    kappa = abs(random_array(shape, seed=3)) if has_kappa else None
    term, places = RelativeTerm(grid, 5, 0.7, 2, 0.1, kappa), np.indices(shape).reshape(3, -1).T
    offsets, x = places[:, None] - places, image.reshape(-1, 1)
    distances = np.linalg.norm(offsets * grid.voxel_size_mm, axis=-1)
    weights = 0.7 / np.where(abs(offsets).max(axis=-1) == 1, distances, np.inf)
    weights *= np.outer(kappa, kappa) if has_kappa else 1
    d = x - x.T
    s = abs(x) + abs(x.T) + 2 * abs(d) + 0.1
    sign = np.sign(x) + (x == 0) * np.isrealobj(x)
    slope = weights * (d / s * (2 - 2 * abs(d) / s) - sign * (abs(d) / s) ** 2)
    curvature = weights * 2 * (2 * abs(x.T) + 0.1) ** 2 / s**3
    assert term.value(image) == pytest.approx(np.sum(weights * abs(d) ** 2 / s) / 2, rel=1e-5)
    assert relative_error(term.gradient(image).ravel(), slope.sum(axis=1)) < 1e-5
    assert relative_error(term.hessian_diagonal(image).ravel(), curvature.sum(axis=1)) < 1e-5


def test_the_level_set_majoriser_touches_from_above():
    study, prior = small_study(), petmr.get_prior("pls")
    images = images_for(study)
    for name, x in images.items():
        term, above = prior.term(study, name), prior.penalty(study, images, name)
        assert above.value(x) == pytest.approx(term.value(x), rel=1e-4)
        assert relative_error(above.gradient(x), term.gradient(x)) < 1e-5
        other = x + random_array(x.shape, x.dtype)
        assert above.value(other) > term.value(other)
        assert petmr.inner(other, above.majorant * other - above.hessian(other)) >= 0


def plain_variation(study, prior, images, coupling, smoothing=0.0):
    """On one grid: (weights, rows of G) by the docstring's equation."""
    scales = {
        n: op(np.eye(1, op.input_shape[2], 1) * np.ones(op.input_shape))
        for n, op in prior.composite(study).transforms.items()
    }
    weights = {n: (abs(scales[n]).max() * c.intensity) ** 2 for n, c in study.channels.items()}
    rows = {
        n: np.sqrt(weights[n]) * differences(images[n] / c.intensity, c.grid)
        for n, c in study.channels.items()
    }
    if coupling == "none":
        return sum(
            np.sqrt(weights[n] * (np.sum(abs(g) ** 2, axis=0) + smoothing)).sum()
            for n, g in rows.items()
        )
    g = np.moveaxis([rows["pet"].real, rows["mr"].real, rows["mr"].imag], (0, 1), (-2, -1))
    if coupling == "nuclear":
        norms = np.sqrt(np.linalg.svd(g, compute_uv=False) ** 2 + smoothing)
    else:
        norms = np.sqrt(np.sum(g**2, axis=(-2, -1)) + smoothing)
    return np.sqrt(sum(weights.values())) * norms.sum()


VARIATIONS = {
    "none": ("tv", {}),
    **{c: ("joint-tv", {"coupling": c}) for c in ("frobenius", "nuclear")},
}


@pytest.mark.parametrize("coupling", VARIATIONS)
def test_the_proximal_map_equals_a_direct_minimisation(coupling):
    study, prior = small_study((1, 3, 3)), petmr.get_prior(*VARIATIONS[coupling])
    images = images_for(study)
    assert prior.value(study, images) == pytest.approx(
        plain_variation(study, prior, images, coupling), rel=1e-5
    )
    steps = {name: 1 / channel.curvature for name, channel in study.channels.items()}

    def unpacked(v):
        return {"pet": v[:9].reshape(1, 3, 3), "mr": (v[9:18] + 1j * v[18:]).reshape(1, 3, 3)}

    def objective(v, smoothing):
        z = unpacked(v)
        distance = sum(np.sum(abs(z[n] - images[n]) ** 2) / (2 * steps[n]) for n in z)
        return distance + plain_variation(study, prior, z, coupling, smoothing)

    v = np.r_[images["pet"].ravel(), images["mr"].real.ravel(), images["mr"].imag.ravel()].astype(
        float
    )
    for smoothing in (1e-4, 1e-8):
        v = minimize(objective, v, args=(smoothing,), method="BFGS", options={"maxiter": 80}).x
    found = prior.prox(study, images, steps)
    for name, expected in unpacked(v).items():
        assert relative_error(found[name] - images[name], expected - images[name]) < 0.01


@pytest.mark.parametrize("nuclear", [False, True])
def test_cells_tie_oblique_grids_together_in_patient_space(nuclear):
    grids = {
        "a": petmr.Grid.centred((2, 2, 2), 10),
        "b": petmr.Grid.centred((2, 2, 2), 1, directions=rotation(0)),
    }
    fields = {"a": random_array((3, 2, 2, 2)), "b": random_array((3, 2, 2, 2), np.complex64, 1)}
    norm = CellNorm(grids, {"a": 1.0, "b": 3.0})
    norm = NuclearNorm(grids, norm) if nuclear else norm

    def shared_cell():  # all of b lies in the last voxel of a
        b = fields["b"].reshape(3, -1).T @ grids["b"].directions
        return np.r_[fields["a"][None, :, 1, 1, 1] @ grids["a"].directions, b.real, b.imag]

    left, values, right = np.linalg.svd(shared_cell(), full_matrices=False)
    others = np.linalg.norm(fields["a"].reshape(3, -1)[:, :7], axis=0).sum()
    size = values.sum() if nuclear else np.linalg.norm(values)
    assert norm.value(fields) == pytest.approx(5 * size + others, rel=1e-5)
    threshold = values[1:].mean()
    norm.shrink(fields, threshold / 5)
    kept = (values - threshold).clip(0) if nuclear else values * (1 - threshold / size)
    assert relative_error(shared_cell(), left * kept @ right) < 1e-5


def test_generalised_variation_is_nothing_on_a_ramp_and_has_its_proximal_map():
    study = petmr.Study({"mr": dense_gaussian_channel((4, 5, 6))[0]})
    whole = petmr.get_prior("tgv", {"coupling": "none", "second_order": 3}).composite(study)
    gradient, slopes = whole.transforms["mr"], whole.auxiliaries["mr"]
    first = gradient(study.channels["mr"].grid.positions() @ (1, 2, 3))
    field = first + slopes(first[:3])
    assert np.abs(field[:, 1:-1, 1:-1, 1:-1]).max() < 1e-5 * np.abs(first).max()
    # Its second term is the Frobenius norm of the symmetric part of the Jacobian.
    w = random_array(slopes.input_shape)
    jacobian = np.array(
        [
            [
                -dense(Gradient(study.channels["mr"].grid, np.float32)).reshape(3, 120, 120)[i].T
                @ w[j].ravel()
                for j in range(3)
            ]
            for i in range(3)
        ]
    )
    symmetric = np.linalg.norm((jacobian + jacobian.swapaxes(0, 1)) / 2, axis=(0, 1))
    assert relative_error(np.linalg.norm(slopes(w)[3:], axis=0).ravel(), symmetric) < 1e-5
    point = {"mr": random_array(field.shape, np.complex64)}
    shrunk = whole.prox(point, 0.3)

    def objective(z):
        return whole.value({"mr": z}) + np.sum(abs(z - point["mr"]) ** 2) / 0.6

    assert all(
        objective(shrunk["mr"])
        < objective(shrunk["mr"] + 0.01 * random_array(field.shape, np.complex64, seed))
        for seed in range(1, 9)
    )
    assert objective(shrunk["mr"]) < min(
        objective(factor * shrunk["mr"]) for factor in (0.99, 1.01)
    )


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(("shape", "width"), [((3, 4, 5), 3), ((1, 5, 6), 5)])
def test_bowsher_pulls_each_voxel_towards_its_most_similar_neighbours(shape, width, symmetric):
    study = small_study(shape)
    prior = petmr.get_prior(
        "bowsher", {"neighbours": 4, "neighbourhood": width, "symmetric": symmetric}
    )
    images, guide = images_for(study), study.guides["anatomy"]
    voxels = np.array(list(np.ndindex(shape)))
    apart = np.abs(voxels[:, None] - voxels).max(axis=2)
    unlike = np.where(
        (apart > 0) & (apart <= width // 2),
        abs(guide.array.reshape(-1, 1) - guide.array.ravel()),
        np.inf,
    )
    distances = np.linalg.norm((voxels[:, None] - voxels) * (3, 2, 1), axis=2)
    weights = (unlike <= np.sort(unlike, axis=1)[:, 3:4]) / np.maximum(distances, 1)
    weights = weights + weights.T if symmetric else weights
    for name, x in images.items():
        expected = weights.sum(axis=1) * x.ravel() - weights @ x.ravel()
        found = prior.penalty(study, images, name).gradient(x).ravel()
        assert (
            relative_error(found / np.linalg.norm(found), expected / np.linalg.norm(expected))
            < 1e-4
        )


@pytest.mark.parametrize("name", ["bowsher", "pls"])
def test_the_guide_is_a_fixed_image_or_else_another_channel(study, truth, name):
    prior, solver = petmr.get_prior(name), petmr.get_solver("reweighted", {"iterations": 3})
    guided = petmr.Study({"pet": study.channels["pet"]}, {"t1": truth["t1"]})
    flat = petmr.Study(
        guided.channels, {"t1": petmr.Image(np.ones(truth["t1"].grid.shape), truth["t1"].grid)}
    )
    assert (prior.sources("pet", study), prior.sources("t1", study)) == (["t1"], [])
    by_channel, by_image, by_nothing = (
        relative_error(petmr.reconstruct(each, prior, solver)["pet"].array, truth["pet"].array)
        for each in (study, guided, flat)
    )
    assert max(by_channel, by_image) < 0.9 * by_nothing


@pytest.mark.parametrize("name", reference.NAMES)
def test_values_and_gradients_are_stirs_up_to_the_documented_scale(name):
    study, x = reference.case(name)
    channel, term = study.channels["pet"], petmr.get_prior(name).term(study, "pet")
    sizes, weight = channel.grid.voxel_size_mm, channel.curvature / channel.snr
    scale = {
        "quadratic": 2 * weight / 13 * sizes.min() / sizes[2],
        "rdp": 0.45 * weight * channel.intensity,
        "pls": 0.9 * weight * channel.intensity,
    }[name]
    stored = np.load(reference.ARRAYS)
    assert term.value(x) == pytest.approx(scale * stored[f"{name} value"], rel=1e-4)
    # STIR's level-set gradient is wrong on the image's faces.
    inside = (slice(1, -1),) * 3 if name == "pls" else ...
    assert (
        relative_error(term.gradient(x)[inside], scale * stored[f"{name} gradient"][inside]) < 1e-4
    )
