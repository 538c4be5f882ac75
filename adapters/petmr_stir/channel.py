"""A STIR user's data and projectors as a channel, and our scatter for that data."""

from functools import partial
from typing import Any

import numpy as np

import petmr_plugins as petmr

from .containers import STIR, import_stir
from .normalisation import efficiencies_of, holds_attenuation
from .projector import StirProjector, layout_of


def channel_from_stir(
    prompts: Any,
    projectors: Any,
    image: Any,
    *,
    normalisation: Any = None,
    additive: Any = None,
    background: Any = None,
    subsets: int = 1,
    patient_position: petmr.PatientPosition | None = None,
) -> petmr.Channel:
    """A PET channel with STIR's model, ``prompts = S (G x + additive) + background``.

    `projectors` is a ``ProjectorByBinPair``, `image` gives the grid, and S is the ``undo`` of the
    ``BinNormalisation`` `normalisation`. Subsets are STIR's own, and above 1, `subsets` is their
    default number. Images are in counts/mm; `to_stir` converts them back.
    """
    import_stir()
    values = partial(_values_like, prompts)
    recorded = prompts.get_exam_info().patient_position.get_position_as_string()
    grid = STIR.grid_of(image, patient_position, recorded)
    # First, for an attenuation object may share the projector, and sets it up for its μ-map.
    efficiencies = None if normalisation is None else efficiencies_of(normalisation, prompts)
    operator: petmr.LinearOperator = StirProjector(projectors, prompts, image, grid, subsets)
    constant = 0.0 if additive is None else values(additive)
    if efficiencies is not None:
        efficiency = petmr.Diagonal(efficiencies)
        operator, constant = efficiency @ operator, efficiency.weights * constant
    if background is not None:
        constant = constant + values(background)
    description = f"Modelled by STIR's {type(projectors).__name__}."
    noise = petmr.Poisson(constant)
    return petmr.Channel(grid, operator, values(prompts), noise, "counts/mm", description)


def estimate_scatter(
    prompts: Any,
    mu_map: Any,
    *,
    normalisation: Any = None,
    randoms: Any = None,
    energy_window_kev: tuple[float, float] | None = None,
) -> Any:
    """Our estimate of the scattered counts in `prompts`, as a ``ProjDataInMemory`` like it.

    `mu_map` is an image in 1/cm, `normalisation` a ``BinNormalisation`` without attenuation, and
    `randoms` the expected counts. The energy window is by default that which `prompts` records.
    """
    if holds_attenuation(normalisation):
        raise petmr.InputError(
            "the normalisation is the attenuation, which `mu_map` already gives. Give that of the "
            "detectors alone, or none."
        )
    efficiencies = None if normalisation is None else efficiencies_of(normalisation, prompts)
    expected = None if randoms is None else _values_like(prompts, randoms)
    found = STIR.scatter(prompts, mu_map, efficiencies, expected, energy_window_kev)
    with STIR.calling():
        info = prompts.get_proj_data_info()
        scatter = import_stir().ProjDataInMemory(prompts.get_exam_info(), info)
        layout_of(prompts).scatter(found, stored := np.ascontiguousarray(scatter.as_array()))
        scatter.fill(stored)
    return scatter


def _values_like(prompts: Any, term: Any) -> petmr.Array:
    if (layout := layout_of(term)).shape != layout_of(prompts).shape:
        raise petmr.InputError(
            f"a term has shape {layout.shape} but the prompts have {layout_of(prompts).shape}. "
            "Give all of them the same projection data info."
        )
    return layout.gather(term.as_array())
