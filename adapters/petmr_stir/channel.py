"""A STIR user's data and projectors as a channel."""

from typing import Any

import petmr_plugins as petmr

from .containers import STIR, import_stir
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
    stir, layout = import_stir(), layout_of(prompts)

    def values(data: Any) -> petmr.Array:
        if layout_of(data).shape != layout.shape:
            raise petmr.InputError(
                f"a term has shape {layout_of(data).shape} but the prompts have {layout.shape}. "
                "Give all of them the same projection data info."
            )
        return layout.gather(data.as_array())

    recorded = prompts.get_exam_info().patient_position.get_position_as_string()
    grid = STIR.grid_of(image, patient_position, recorded)
    operator: petmr.LinearOperator = StirProjector(projectors, prompts, image, grid, subsets)
    constant = 0.0 if additive is None else values(additive)
    if normalisation is not None:
        with STIR.calling():
            factors = stir.ProjDataInMemory(prompts.get_exam_info(), prompts.get_proj_data_info())
            factors.fill(1.0)
            normalisation.set_up(prompts.get_exam_info(), prompts.get_proj_data_info())
            normalisation.undo(factors)
        efficiency = petmr.Diagonal(values(factors))
        operator, constant = efficiency @ operator, efficiency.weights * constant
    if background is not None:
        constant = constant + values(background)
    description = f"Modelled by STIR's {type(projectors).__name__}."
    noise = petmr.Poisson(constant)
    return petmr.Channel(grid, operator, values(prompts), noise, "counts/mm", description)
