"""The activity and its scatter, each from the other in turn."""

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .coarse import CoarseScan
from .compton import Acceptance
from .lattice import Sampling
from .simulation import WATER_PER_MM, Simulation
from .tails import Scaling, axial_places, find_tails, fit_tails

_ROUNDS, _PASSES = 3, 3
_DAMPING = 0.4
"""Too much scatter gives too little activity, and then too little scatter."""
_END_SLICES = 3
_USUAL_RESOLUTION = 0.145
_PLAUSIBLE_SCALE = (0.6, 1.7)


def estimate_scatter(
    prompts: petmr.Sinogram, randoms: Array, norm: Array, survival: Array, mu_map: petmr.Image
) -> Array:
    """As `ScatterBackend.scatter`."""
    scan = CoarseScan(prompts, randoms, norm, survival, mu_map)
    if (net := np.sum(scan.prompts - scan.randoms, dtype=float)) <= 0 or not scan.mu.any():
        cause = "the μ-map is air where PET looks" if net > 0 else "the prompts are all randoms"
        petmr.warn(f"{cause}, so the scatter is taken to be zero.")
        return np.zeros_like(norm)
    simulation = Simulation(scan.mu, scan.grid, scan.geometry, _acceptance(prompts), net)
    lattice, body = simulation.lattice, _body(scan.mu)
    sampling, places = Sampling(lattice, scan.geometry), axial_places(scan, lattice.half_length_mm)
    scatter, scaling, table = np.zeros_like(scan.norm), Scaling(), np.zeros(())
    for done in range(_ROUNDS):
        activity = scan.activity(scatter, _PASSES)
        trues, (before, beyond) = scan.trues(activity).sum(), _ends(activity, scan.mu)
        tables = simulation(before, activity, beyond)
        tables = simulation.broadened(tables, sampling(tables.sum(axis=0), scan.norm).sum() / trues)
        # The activity still holds what scatter it was not told of. The two must add up to the data.
        simulated = sampling(scaling(tables, lattice.places), scan.norm, scaling.floor).sum()
        tables *= net / (trues + simulated)
        if done:
            parts = np.array([sampling(each, scan.norm) for each in tables])
            scaling = fit_tails(scan, find_tails(scan, body, parts.sum(axis=0)), parts, places)
        kept = _DAMPING if done > 1 else 0
        table = kept * table + (1 - kept) * scaling(tables, lattice.places)
        scatter = sampling(table, scan.norm, scaling.floor)
    _note_scale(float(np.exp(scaling.logarithms[0])))
    return Sampling(lattice, prompts.geometry)(table, norm, scaling.floor)


def _acceptance(prompts: petmr.Sinogram) -> Acceptance:
    window, scanner = prompts.scan.energy_window_kev, prompts.geometry.scanner
    assert window is not None  # checked on input
    if scanner.energy_resolution is None:
        petmr.warn(
            f"the energy resolution of {scanner.name} is not known: scatter is simulated with "
            f"{_USUAL_RESOLUTION}. To give it, add 'Energy resolution' to the data's header."
        )
    return Acceptance(window, scanner.energy_resolution or _USUAL_RESOLUTION)


def _body(mu: Array) -> Array:
    """Where activity is expected. The thin shells of a bed or a coil are no part of it."""
    from scipy.ndimage import binary_dilation

    return binary_dilation(mu > WATER_PER_MM / 2).astype(np.float32)


def _ends(activity: Array, mu: Array) -> list[Array]:
    """The slices with which the activity goes on. None is empty where the body goes on, so that the
    tails can scale it to a bladder or a brain out there."""
    tissue = mu > WATER_PER_MM / 2
    least = 0.1 * activity[tissue].mean() if tissue.any() else 0.0
    return [
        np.maximum(activity[::way][:_END_SLICES].mean(axis=0), least * tissue[::way][0])
        for way in (1, -1)
    ]


def _note_scale(scale: float) -> None:
    if not _PLAUSIBLE_SCALE[0] < scale < _PLAUSIBLE_SCALE[1]:
        petmr.warn(
            f"the tails of the data hold {scale:.2g} times the scatter that the μ-map explains, "
            "and the estimate follows them. Check the μ-map's place, the randoms and the window."
        )
