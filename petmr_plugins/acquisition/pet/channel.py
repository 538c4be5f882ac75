"""A PET channel, from measured prompts and their corrections."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import warn
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.channel import Channel
from ...model.data.scan import DecayReference, quantification
from ...model.data.scanner import Scanner
from ...model.data.sinogram import Norm, Sinogram
from ...model.noise.poisson import Poisson
from .attenuation import in_per_cm, summed
from .background import estimate_background
from .checks import (
    check_in_view,
    check_mu_map,
    check_pet_inputs,
    check_scatter_estimate,
    note_mu_map,
    note_truncation,
)
from .extent import find_outline
from .model import field_of_view, model, model_within, survival_through


def pet_channel(
    data: Sinogram,
    *,
    norm: Sinogram | None = None,
    mu_map: Image | Sequence[Image] | None = None,
    background: Sinogram | None = None,
    randoms: Sinogram | None = None,
    scatter: Sinogram | str | None = None,
    psf_fwhm_mm: ArrayLike = 0.0,
    decay_to: DecayReference | None = None,
    calibration_factor: float | None = None,
    grid: Grid | None = None,
    backend: str = "native",
    skip_air: bool = False,
) -> Channel:
    """A PET channel from measured prompts and whichever corrections there are.

    `norm` is a detection efficiency. `mu_map` is in 1/cm on any grid; several are summed, with
    the patient's first. `background` is the expected counts of `randoms` and `scatter` together.
    Without it, the randoms come from ``data.delayeds``, and `scatter` may name a backend that
    estimates it.

    The image is in counts/mm; in counts/mm/s if ``data.scan`` has the duration; and in Bq/mL with
    a `calibration_factor`. It covers the cylinder that all views see, on ``data.geometry.grid()``
    unless `grid` is given. With `skip_air`, a μ-map and the scatter, it is zero where the counts
    show only air, and `reconstruct` spends no work there.
    """
    given = [mu_map] if isinstance(mu_map, Image) else mu_map or []
    mu_maps = [in_per_cm(each) for each in given]
    check_pet_inputs(data, norm=norm, background=background, randoms=randoms, scatter=scatter)
    for each in mu_maps:
        check_mu_map(each, "mu_map")
        check_in_view(each, data.geometry, "mu_map")
    if isinstance(scatter, str):
        check_scatter_estimate(data, scatter, has_mu_map=bool(mu_maps))
    scale, unit, quantified, timing = quantification(data.scan, decay_to, calibration_factor)
    geometry = data.geometry
    grid = grid or geometry.grid()
    attenuation = survival = None
    if mu_maps:
        note_mu_map(mu_maps[0], geometry.grid())
        attenuation = summed(mu_maps, geometry, grid)
        survival = survival_through(attenuation, replace(geometry, tof_bins=1), backend)
    expected, scattered, estimated = estimate_background(
        data, norm, attenuation, survival, background=background, randoms=randoms, scatter=scatter
    )
    note_truncation(data, expected, grid)
    seen = field_of_view(geometry, grid)
    outline = None
    if skip_air and mu_maps and estimated["scatter"]:  # without scatter, no line looks empty
        assert expected is not None
        outline = find_outline(
            data, expected, expected if scattered is None else scattered, mu_maps[0]
        )
    factors = [each for each in (survival, norm.array if norm else None) if each is not None]
    if outline and (within := seen & outline.mask(geometry, grid)).any():
        operator = model_within(
            geometry, grid, within * np.float32(scale), psf_fwhm_mm, factors, backend
        )
    else:
        operator = model(geometry, grid, seen * np.float32(scale), psf_fwhm_mm, factors, backend)

    sources = (
        "one μ-map, which must include any table and coil"
        if len(mu_maps) == 1
        else f"the sum of {len(mu_maps)} μ-maps"
    )
    corrections = {
        "norm": None if norm is None else "given",
        "attenuation": sources if mu_maps else None,
        **estimated,
        "PSF": _psf_note(psf_fwhm_mm, geometry.scanner),
        "dead time": None,
        **quantified,
    }
    if isinstance(norm, Norm):
        corrections |= _norm_notes(norm, calibration_factor, corrections["calibration"])
    missing = [
        name for name in ("norm", "attenuation", "randoms", "scatter") if not corrections[name]
    ]
    if calibration_factor and missing:
        warn(f"the image is labelled Bq/mL, but is not corrected for: {', '.join(missing)}.")
    return Channel(
        grid,
        operator,
        data.array,
        Poisson(0.0 if expected is None else expected),
        unit,
        _description(data, corrections),
        corrections=corrections,
        timing=timing,
        scatter=None if scattered is None else Sinogram(scattered, geometry),
    )


def _psf_note(fwhm_mm: ArrayLike, scanner: Scanner) -> str | None:
    if not np.any(fwhm_mm):
        return None
    widths = " × ".join(dict.fromkeys(f"{width:g}" for width in np.ravel(fwhm_mm)))
    is_published = set(np.ravel(fwhm_mm)) == {scanner.psf_fwhm_mm}
    return f"Gaussian, {widths} mm" + f", as published by {scanner.psf_source}" * is_published


def _norm_notes(norm: Norm, factor: float | None, calibration: str | None) -> dict[str, str | None]:
    notes: dict[str, str | None] = {}
    if norm.live_fraction is not None:
        notes["dead time"] = f"from the singles; {1 - norm.live_fraction:.1%} of the pairs lost"
    if factor and factor == norm.calibration_factor:
        notes["calibration"] = f"nominal, from the norm file: {calibration}"
    return notes


def _description(data: Sinogram, corrections: dict[str, str | None]) -> str:
    description = f"{data.geometry}; {data.array.sum(dtype=np.float64):,.0f} counts."
    for heading, wanted in (("Modelled", True), ("Not modelled", False)):
        if names := [name for name, how in corrections.items() if bool(how) == wanted]:
            description += f" {heading}: {', '.join(names)}."
    return description
