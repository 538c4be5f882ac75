"""A SIRF user's acquisition model as a channel, and our scatter for their data."""

from typing import Any

import petmr_plugins as petmr

from .acquisition_model import NativeAcquisitionModel
from .containers import SIRF, import_sirf, layout_of, memory_of, recorded_position, store
from .projector import SirfProjector


def channel_from_sirf(
    model: Any, prompts: Any, *, patient_position: petmr.PatientPosition | None = None
) -> petmr.Channel:
    """A PET channel from a ``sirf.STIR.AcquisitionModel`` that is set up, and its data.

    Its sensitivity, image filter, additive and background terms and subsets are used as they are.
    A `NativeAcquisitionModel` serves too. Images are in counts/mm; `to_sirf` converts them back.
    """
    if not isinstance(model, import_sirf().AcquisitionModel | NativeAcquisitionModel):
        raise petmr.InputError(
            f"a {type(model).__name__} is not supported. Give a sirf.STIR.AcquisitionModel; "
            "for MR, name the ISMRMRD file in a study."
        )
    if model.acq_templ is None:
        raise petmr.InputError("the acquisition model is not set up. Call its set_up first.")
    layout = layout_of(prompts)
    if layout.shape != layout_of(model.acq_templ).shape:
        raise petmr.InputError(
            f"the prompts have shape {layout.shape} but the model was set up for "
            f"{layout_of(model.acq_templ).shape}. Set it up with these prompts."
        )
    grid = SIRF.grid_of(model.img_templ, patient_position, recorded_position(prompts))
    with SIRF.calling():
        # get_constant_term would create the missing terms, and so change the user's model.
        constant: petmr.Array | float = 0.0
        if model.at is not None:
            additive = model.at if model.asm is None else model.asm.forward(model.at)
            constant = layout.gather(memory_of(additive))
        if model.bt is not None:
            constant = constant + layout.gather(memory_of(model.bt))
        data = layout.gather(memory_of(prompts))
    operator = SirfProjector(model, grid, own_subsets=model.num_subsets)
    description = f"Modelled by SIRF's {type(model).__name__}."
    return petmr.Channel(grid, operator, data, petmr.Poisson(constant), "counts/mm", description)


def estimate_scatter(
    prompts: Any,
    mu_map: Any,
    *,
    sensitivity: Any = None,
    randoms: Any = None,
    energy_window_kev: tuple[float, float] | None = None,
) -> Any:
    """Our estimate of the scattered counts in `prompts`, as ``AcquisitionData`` like it.

    `mu_map` is an image in 1/cm, `sensitivity` an ``AcquisitionSensitivityModel`` without
    attenuation, and `randoms` the expected counts. The energy window is by default that which
    `prompts` records.
    """
    layout, efficiencies = layout_of(prompts), None
    with SIRF.calling():
        scatter = import_sirf().AcquisitionData(prompts)
        if sensitivity is not None:
            sensitivity.set_up(prompts)
            efficiencies = layout.gather(sensitivity.forward(scatter.fill(1)).as_array())
        expected = None if randoms is None else layout_of(randoms).gather(memory_of(randoms))
    found = SIRF.scatter(prompts, mu_map, efficiencies, expected, energy_window_kev)
    with SIRF.calling():
        layout.scatter(found, stored := memory_of(scatter))
        store(scatter, stored)
    return scatter
