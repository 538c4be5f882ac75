"""A PET channel, from measured prompts and their corrections."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ...maths.grid import Grid
from ...maths.image import Image
from ...model.channel import Channel
from ...model.data.scan import DecayReference, quantification
from ...model.data.sinogram import Sinogram
from ..modelling import Models, built_by, check_models, models_named
from .attenuation import in_per_cm
from .checks import check_in_view, check_mu_map, check_pet_inputs
from .correction import PetInputs, correct_pet, scatter_model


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
    model: Models = (),
) -> Channel:
    """A PET channel from measured prompts and whichever corrections there are.

    `norm` is a detection efficiency. `mu_map` is in 1/cm on any grid; several are summed, with
    the patient's first. `background` is the expected counts of `randoms` and `scatter` together.
    Without it, the randoms come from ``data.delayeds``, and `scatter` may name a backend that
    estimates it.

    The image is in counts/mm; in counts/mm/s if ``data.scan`` has the duration; and in Bq/mL with
    a `calibration_factor`. It covers the cylinder that all views see, on ``data.geometry.grid()``
    unless `grid` is given. With `skip_air`, a μ-map and the scatter, it is zero where the counts
    show only air, and `reconstruct` spends no work there. `model` names or gives plugins that
    change the channel.
    """
    given = [mu_map] if isinstance(mu_map, Image) else mu_map or []
    mu_maps = [in_per_cm(each) for each in given]
    check_pet_inputs(data, norm=norm, background=background, randoms=randoms, scatter=scatter)
    for each in mu_maps:
        check_mu_map(each, "mu_map")
        check_in_view(each, data.geometry, "mu_map")
    models = [*models_named(model), *scatter_model(scatter)]
    check_models(models, data, has_mu_map=bool(mu_maps))
    inputs = PetInputs(
        data=data,
        norm=norm,
        background=background,
        randoms=randoms,
        scatter=None if isinstance(scatter, str) else scatter,
        psf_fwhm_mm=psf_fwhm_mm,
        quantification=quantification(data.scan, decay_to, calibration_factor),
        grid=grid or data.geometry.grid(),
        backend=backend,
        skip_air=skip_air,
        models=models,
    )
    return built_by(models, correct_pet(inputs, mu_maps))
