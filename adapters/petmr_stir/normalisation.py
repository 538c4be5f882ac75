"""The efficiencies that one of STIR's ``BinNormalisation`` objects stands for."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import petmr_plugins as petmr

from .containers import STIR, import_stir
from .projector import layout_of


def efficiencies_of(normalisation: Any, prompts: Any) -> petmr.Array:
    """The factors on the expected counts, in our layout. It is left set up for `prompts`."""
    stir = import_stir()
    if not isinstance(normalisation, stir.BinNormalisation):
        raise petmr.InputError(
            f"a {type(normalisation).__name__} is no normalisation. Give one of STIR's, such as "
            "BinNormalisationFromProjData(factors)."
        )
    with STIR.calling():
        exam, info = prompts.get_exam_info(), prompts.get_proj_data_info()
        # As for OSMAPOSL's sensitivity. The attenuation object takes no timing bins.
        if not normalisation.is_TOF_only_norm() and info.is_tof_data():
            info = info.create_non_tof_clone()
        if not normalisation.set_up(exam, info).succeeded():
            raise petmr.InputError(
                "STIR finds that the normalisation does not fit the prompts. Give one with their "
                "scanner, span, views and bins, and at least their segments."
            )
        factors = stir.ProjDataInMemory(exam, info)
        factors.fill(1.0)
        if is_table := isinstance(normalisation, stir.BinNormalisationFromProjData):
            normalisation.apply(factors)
        elif not normalisation.is_trivial():
            normalisation.undo(factors, _symmetries_for(normalisation, factors))
    values = layout_of(factors).gather(factors.as_array())
    if is_table:  # a factor of 0 is a gap to OSMAPOSL, though `undo` divides by it
        np.reciprocal(values, out=values, where=values != 0)
    if not 0 <= values.min() <= values.max() < np.inf:
        raise petmr.InputError(
            "the normalisation has factors that are negative or not numbers. Give a gap the "
            "factor 0."
        )
    if not values.any():
        raise petmr.InputError("the normalisation leaves no bin that counts. Check its factors.")
    shape = layout_of(prompts).shape
    return values if values.shape == shape else np.broadcast_to(values[..., None], shape)


def holds_attenuation(normalisation: Any) -> bool:
    """Whether it traces a μ-map. Factors that were computed from one do not tell."""
    return isinstance(normalisation, import_stir().BinNormalisationFromAttenuationImage)


def _symmetries_for(normalisation: Any, data: Any) -> Any:
    """An attenuation object needs its views grouped as its projector groups them, which it does
    not reveal. A wrong grouping aborts the process on whole data, but only raises on one group."""
    stir, refusals = import_stir(), []
    # These lead their groups in every grouping. View 0 alone would not do: it is its own mirror.
    views = range(min(2, data.get_num_views()))
    for symmetries in _groupings(data):
        try:
            for view, segment in product(views, {0, data.get_max_segment_num()}):
                indices = stir.ViewgramIndices(view, segment)
                normalisation.undo(data.get_related_viewgrams(indices, symmetries))
        except RuntimeError as error:
            if "symmetries" not in str(error):
                raise
            refusals.append(error)
        else:
            return symmetries
    raise refusals[0]


def _groupings(data: Any) -> Iterator[Any]:
    """Every way in which STIR's projectors relate views, from the fullest to none."""
    stir, info = import_stir(), data.get_proj_data_info()
    image = stir.FloatVoxelsOnCartesianGrid(data.get_exam_info(), info)
    for mirrors, swaps_segments in product((2, 1, 0), (True, False)):
        matrix = stir.ProjMatrixByBinUsingRayTracing()
        matrix.set_do_symmetry_90degrees_min_phi(mirrors == 2)
        matrix.set_do_symmetry_180degrees_min_phi(mirrors >= 1)
        matrix.set_do_symmetry_swap_segment(swaps_segments)
        projector = stir.ForwardProjectorByBinUsingProjMatrixByBin(matrix)
        projector.set_up(info, image)
        yield projector.get_symmetries_used().clone()
