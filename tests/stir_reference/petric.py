"""A tiny problem in PETRIC's layout, whose projections, prior and optimum are all STIR's.

``python -m tests.stir_reference.petric`` computes them again.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, minimize

import petmr_plugins as petmr

ARRAYS = Path(__file__).with_name("petric.npz")
FACTOR, WIDTH_MM = 0.02, 11.0
SCANNER = petmr.Scanner(
    name="Userdefined",
    rings=3,
    detectors_per_ring=48,
    inner_radius_mm=150,
    interaction_depth_mm=7,
    ring_spacing_mm=12,
    bin_size_mm=10,
    max_bins=21,
    view_offset_degrees=2,
    header_lines=(
        ("Maximum number of (unmashed) TOF time bins", "15"),
        ("Size of unmashed TOF time bins (ps)", "130"),
        ("TOF timing resolution (ps)", "400"),
    ),
)
_DIRECT = petmr.SinogramGeometry.for_scanner(SCANNER, span=3, max_ring_difference=1)
GEOMETRIES = {
    "span 3": replace(_DIRECT, patient_position="FFS"),
    "span 1": petmr.SinogramGeometry.for_scanner(SCANNER),
    "time of flight": replace(_DIRECT, tof_bins=5, tof_mashing=3),
}


def inputs(name):
    """The true image, the multiplicative factors, the additive term and κ, in STIR's unit."""
    geometry, rng = GEOMETRIES[name], np.random.default_rng(1)
    grid = geometry.grid((5, 16, 16), (6, WIDTH_MM, WIDTH_MM)).shifted((4, -7, 0))
    places = grid.positions()
    truth = 0.5 * (np.hypot(places[..., 0], places[..., 1]) < 60)
    truth += np.linalg.norm(places - (25, -15, 5), axis=-1) < 18
    factors = rng.uniform(3, 4, geometry.shape[:3])
    factors = np.broadcast_to(factors.T, geometry.shape[::-1]).T
    kappa = petmr.Image(rng.uniform(5, 20, grid.shape), grid)
    sinograms = (petmr.Sinogram(each, geometry) for each in (factors, 2 / factors))
    return petmr.Image(truth, grid), *sinograms, kappa


def write_folder(name, folder):
    """With the true image for the OSEM image, whose maximum gives ε."""
    truth, factors, term, kappa = inputs(name)
    prompts = petmr.Sinogram(np.load(ARRAYS)[f"{name}, prompts"], GEOMETRIES[name])
    files = ("prompts.hs", "mult_factors.hs", "additive_term.hs", "OSEM_image.hv", "kappa.hv")
    for file, content in zip(files, (prompts, factors, term, truth, kappa), strict=True):
        place = {"patient_position": prompts.geometry.patient_position}
        petmr.write(content, folder / file, options=place if file.endswith(".hv") else None)
    (folder / "penalisation_factor.txt").write_text(f"{FACTOR}\n")
    return folder


def computed_by(stir, name):
    from petmr_stir import from_stir, to_stir

    truth, factors, term, kappa = inputs(name)
    position = factors.geometry.patient_position
    image, data = to_stir(truth, patient_position=position), to_stir(factors)
    pair = stir.ProjectorByBinPairUsingParallelproj()
    pair.set_up(data.get_proj_data_info(), image)
    prior = stir.RelativeDifferencePrior3DFloat()
    prior.set_gamma(2)
    prior.set_epsilon(1e-3 * float(truth.array.max()))
    prior.set_penalisation_factor(FACTOR)
    prior.set_kappa_sptr(to_stir(kappa, patient_position=position))
    prior.set_up(image)
    slope = image.get_empty_copy()

    def penalty(x):
        image.fill(np.float32(x).reshape(truth.grid.shape))
        prior.compute_gradient(slope, image)
        return prior.compute_value(image), slope.as_array()

    value, gradient = penalty(truth.array)
    pair.get_forward_projector().forward_project(data, image)
    projection = from_stir(data).array
    prompts = np.random.default_rng(2).poisson(factors.array * (projection + term.array))
    y, m, a = (
        np.float64(to_stir(petmr.Sinogram(each, factors.geometry)).as_array())
        for each in (prompts, factors.array, term.array)
    )

    def back_projected(bins):
        data.fill(np.ascontiguousarray(bins, np.float32))
        slope.fill(0)  # parallelproj adds to what is there
        pair.get_back_projector().back_project(slope, data)
        return slope.as_array()

    def loss(x):
        value, gradient = penalty(x)
        pair.get_forward_projector().forward_project(data, image)
        means = m * (data.as_array() + a)
        gradient = np.float64(gradient + back_projected(m * (1 - y / means)))
        return value + np.sum(means - y * np.log(means)), gradient.ravel()

    seen = back_projected(m).ravel() > 0
    bounds, limits = Bounds(0, np.where(seen, np.inf, 0)), {"ftol": 0, "gtol": 0}
    best = minimize(loss, 0.3 * seen, jac=True, bounds=bounds, options=limits).x
    return {
        "value": value,
        "gradient": gradient,
        "projection": projection,
        "prompts": np.uint8(prompts),
        "optimum": np.float32(best).reshape(truth.grid.shape),
    }


if __name__ == "__main__":
    import stir

    stir.Verbosity.set(0)
    found = {name: computed_by(stir, name) for name in GEOMETRIES}
    np.savez_compressed(ARRAYS, **{f"{n}, {k}": v for n in found for k, v in found[n].items()})
