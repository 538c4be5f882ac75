"""STIR's scatter estimator: single-scatter simulation, fitted to the tails of the data."""

import tempfile
from contextlib import chdir
from dataclasses import replace
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .containers import STIR, import_stir
from .projector import layout_of

_ROUNDS = 3
_MOST_SUBSETS, _UPDATES = 7, 14
_VOXEL_MM, _FILTER_MM = 10.0, 15.0
"""Scatter is smooth, so the activity behind it is reconstructed coarsely."""
_USUAL_ENERGY_RESOLUTION = 0.145
_RESOLUTION_KEY, _REFERENCE_KEY = "Energy resolution", "Reference energy (in keV)"


def estimate_scatter(
    prompts: petmr.Sinogram, randoms: Array, norm: Array, survival: Array, mu_map: petmr.Image
) -> Array:
    stir, geometry = import_stir(), _for_stir(prompts.geometry)
    window = petmr.PetScan(energy_window_kev=prompts.scan.energy_window_kev)

    def sinogram(values: Array) -> Any:
        return STIR.to_toolkit(petmr.Sinogram(values, geometry, scan=window))

    def image(content: petmr.Image) -> Any:
        return STIR.to_toolkit(content, geometry.patient_position)

    usual = geometry.grid()
    slice_mm = usual.voxel_size_mm[0]
    mu_map = replace(mu_map, grid=mu_map.grid.shifted(np.negative(prompts.geometry.offset_mm)))
    width_mm = (mu_map.grid.voxel_size_mm * mu_map.grid.shape)[1:].max()

    def across(voxel_mm: float, extent_mm: float) -> petmr.Grid:
        count = 2 * int(extent_mm / 2 / voxel_mm) + 1
        return geometry.grid((usual.shape[0], count, count), (slice_mm, voxel_mm, voxel_mm))

    activity = across(_VOXEL_MM, 2 * geometry.field_radius_mm)
    inputs = {
        "input_proj_data": sinogram(prompts.array),
        "background_proj_data": sinogram(randoms),
        "attenuation_correction_proj_data": sinogram(1 / survival),
        "attenuation_image": image(petmr.resample(mu_map, across(_VOXEL_MM / 2, width_mm))),
        "initial_activity_image": image(petmr.Image(np.ones(activity.shape), activity)),
    }
    # STIR divides by these factors, so a gap gets a huge one and not 0.
    factors = sinogram(1 / np.maximum(norm, 1e-9 * norm.max()))
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), STIR.calling():
        estimator, simulation = stir.ScatterEstimation(), stir.SingleScatterSimulation()
        simulation.set_randomly_place_scatter_points(False)  # the clock would seed them
        estimator.set_scatter_simulation_method_sptr(simulation)
        for name, value in inputs.items():
            getattr(estimator, f"set_{name}_sptr")(value)
        estimator.set_normalisation_sptr(stir.BinNormalisationFromProjData(factors))
        estimator.set_reconstruction_method_sptr(_coarse_osem(stir, geometry.views))
        estimator.set_num_iterations(_ROUNDS)
        if not (estimator.set_up().succeeded() and estimator.process_data().succeeded()):
            raise petmr.InputError("STIR could not estimate the scatter. Check the μ-map.")
        scatter = stir.ProjDataInMemory(estimator.get_output())
    values = layout_of(scatter).gather(scatter.as_array())
    if not np.isfinite(values).all():
        raise petmr.InputError(
            "STIR's scatter estimate is not finite. Check the μ-map and the norm."
        )
    return np.where(norm > 0, values.clip(0), 0)


def _for_stir(geometry: petmr.SinogramGeometry) -> petmr.SinogramGeometry:
    """At the origin, and with the energy resolution that the simulation needs."""
    lines = dict(geometry.scanner.header_lines)
    # For "unknown", STIR writes a resolution of 0 or −1, or one above 1, and an energy of −1.
    if not 0 < float(lines.get(_RESOLUTION_KEY) or 0) < 1:
        if (known := geometry.scanner.energy_resolution) is None:
            petmr.warn(
                f"the energy resolution of {geometry.scanner.name} is not known: scatter is "
                f"simulated with that of the mMR, {_USUAL_ENERGY_RESOLUTION}. To give it, set "
                f"'{_RESOLUTION_KEY}' in the data's header, as a fraction."
            )
        lines[_RESOLUTION_KEY] = f"{known or _USUAL_ENERGY_RESOLUTION:g}"
        lines[_REFERENCE_KEY] = "511"
    if float(lines.get(_REFERENCE_KEY) or 0) <= 0:
        lines[_REFERENCE_KEY] = "511"
    scanner = replace(geometry.scanner, header_lines=tuple(lines.items()))
    return replace(geometry, scanner=scanner, offset_mm=(0.0, 0.0, 0.0))


def _coarse_osem(stir: Any, views: int) -> Any:
    # STIR's symmetries group the views in fours, and it wants subsets of equal size.
    groups = views // 4 if views % 4 == 0 else views // 2 if views % 2 == 0 else 1
    subsets = max(count for count in range(1, _MOST_SUBSETS + 1) if groups % count == 0)
    smoothing = stir.SeparableGaussianImageFilter3DFloat()
    smoothing.set_fwhms(stir.make_FloatCoordinate(*(_FILTER_MM,) * 3))
    osem = stir.OSMAPOSLReconstruction3DFloat()
    osem.set_objective_function(stir.PoissonLogLikelihoodWithLinearModelForMeanAndProjData3DFloat())
    osem.set_num_subsets(subsets)
    osem.set_num_subiterations(_UPDATES)
    osem.set_post_processor_sptr(smoothing)
    osem.set_disable_output(True)
    return osem
