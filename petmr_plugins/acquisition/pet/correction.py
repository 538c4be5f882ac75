"""From sound PET inputs to the parts of their model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, not_negative
from ...base.errors import warn
from ...base.threads import serial_algebra
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.data.geometry import SinogramGeometry
from ...model.data.scan import Quantification
from ...model.data.sinogram import Norm, Sinogram
from ...model.data.trace import Trace
from ...plugins.lookup import get_model
from ...plugins.models import ChannelModel
from ..modelling import corrected_by
from .attenuation import summed
from .checks import note_mu_map, note_truncation
from .conventions import background_counts, efficiencies_for, note_norm_pattern
from .extent import find_outline
from .parts import PetParts, usual_operators
from .projection import survival_through
from .randoms import smooth_randoms


@dataclass(frozen=True, kw_only=True)
class PetInputs:
    """The arguments of `pet_channel` once they are checked, but for the μ-maps."""

    data: Sinogram
    norm: Sinogram | None
    background: Sinogram | None
    randoms: Sinogram | None
    scatter: Sinogram | None
    psf_fwhm_mm: ArrayLike
    quantification: Quantification
    grid: Grid
    backend: str
    skip_air: bool
    models: Sequence[ChannelModel]
    additive_term: Sinogram | None = None
    trace: Trace | None = None
    """For a time frame, that of the whole scan."""


def scatter_model(scatter: Sinogram | str | None) -> list[ChannelModel]:
    """What a backend's name is short for, where it stands in place of the scatter."""
    return [get_model("scatter", {"backend": scatter})] if isinstance(scatter, str) else []


@serial_algebra()
def correct_pet(given: PetInputs, mu_maps: Sequence[Image]) -> PetParts:
    """`mu_maps` are in 1/cm, with the patient's first."""
    data, grid, geometry = given.data, given.grid, given.data.geometry
    mu_map, randoms = None, given.randoms
    if mu_maps:
        note_mu_map(mu_maps[0], geometry.grid())
        mu_map = summed(mu_maps, geometry, grid)
    if not (randoms or given.background or data.delayeds is None):
        randoms = smooth_randoms(Sinogram(data.delayeds, geometry))
    sinograms = {"background": given.additive_term or given.background}
    sinograms |= {"randoms": randoms, "scatter": given.scatter}
    arrays = {n: None if s is None else not_negative(s.array) for n, s in sinograms.items()}
    arrays["efficiencies"] = efficiencies_for(data, given.norm)
    attenuation = survival_through(mu_map, geometry, given.backend) if mu_map else None
    if (stored := arrays["background"]) is not None:
        factors = [each for each in (arrays["efficiencies"], attenuation) if each is not None]
        arrays["background"] = background_counts(
            stored, data.array, factors, is_term=given.additive_term is not None
        )
    parts = PetParts(
        prompts=replace(data, array=not_negative(data.array), delayeds=None),
        grid=grid,
        scale=given.quantification.scale,
        mask=_field_of_view(geometry, grid),
        mu_map=mu_map,
        hardware=summed(mu_maps[1:], geometry, grid) if len(mu_maps) > 1 else None,
        trace=given.trace,
        attenuation=attenuation,
        _is_traced=mu_map is not None,
        **arrays,
        **usual_operators(geometry, grid, given.psf_fwhm_mm, given.backend),
        unit=given.quantification.unit,
        corrections=_notes(given, len(mu_maps), has_randoms=randoms is not None),
        timing=given.quantification.timing,
    )
    parts = corrected_by(given.models, parts)
    note_truncation(parts.prompts, background := parts._total_background(), grid)
    if parts.efficiencies is not None and not isinstance(given.norm, Norm):
        note_norm_pattern(parts.prompts.array, background, parts.efficiencies)
    _note_missing(parts)
    scatter = parts.background if parts.scatter is None else parts.scatter
    patient = next(iter(mu_maps), parts.mu_map)
    if given.skip_air and patient and scatter is not None:  # without scatter, no line looks empty
        assert background is not None
        outline = find_outline(parts.prompts, background, scatter, patient)
        if outline and (within := parts.mask & outline.mask(geometry, grid)).any():
            return parts._with(mask=within, _skips_air=True)
    return parts


def _field_of_view(geometry: SinogramGeometry, grid: Grid) -> Array:
    """(y, x): the columns that all views see."""
    first, size = geometry.gantry_axes(grid)
    y, x = (first[axis] + size[axis] * np.arange(grid.shape[axis]) for axis in (1, 2))
    return np.hypot(y[:, None], x) <= geometry.field_radius_mm


def _notes(given: PetInputs, mu_maps: int, *, has_randoms: bool) -> dict[str, str | None]:
    """How each correction is made."""
    sources = {0: None, 1: "one μ-map, which must include any table and coil"}
    widths, scanner, norm = np.ravel(given.psf_fwhm_mm), given.data.geometry.scanner, given.norm
    psf = f"Gaussian, {' × '.join(dict.fromkeys(f'{width:g}' for width in widths))} mm"
    psf += f", as published by {scanner.psf_source}" * (set(widths) == {scanner.psf_fwhm_mm})
    notes = {
        "norm": "given" if norm else None,
        "attenuation": sources.get(mu_maps, f"the sum of {mu_maps} μ-maps"),
        "randoms": "given" if given.randoms else "smoothed from the delayeds" * has_randoms or None,
        "scatter": "given" if given.scatter else None,
        "PSF": psf if widths.any() else None,
        "dead time": None,
        **given.quantification.corrections,
    }
    if isinstance(norm, Norm):
        if norm.live_fraction is not None:
            notes["dead time"] = f"from the singles; {1 - norm.live_fraction:.1%} of the pairs lost"
        if norm.calibration_factor and norm.calibration_factor == given.quantification.factor:
            notes["calibration"] = f"nominal, from the norm file: {notes['calibration']}"
    return notes


def _note_missing(parts: PetParts) -> None:
    names = ["norm", "attenuation", *(("randoms", "scatter") if parts.background is None else ())]
    missing = [name for name in names if not parts.corrections[name]]
    if missing and parts.unit == "Bq/mL":
        warn(f"the image is labelled Bq/mL, but is not corrected for: {', '.join(missing)}.")
