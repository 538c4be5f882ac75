"""PET with time of flight, beside STIR."""

from dataclasses import replace

import numpy as np

import petmr_plugins as petmr

from .measuring import Row, distance, off_centre_ellipsoid, timed
from .pet import both_ways, peak_rate, toolkit

SUBSETS = 28
"""A whole sinogram takes 17 GB, so one subset is timed, as a reconstruction would use it."""
STIR_VIEWS, STIR_BINS = 4, 9
"""STIR needs hours, so both sides also project these few lines, with all their planes."""
TIMING = (
    ("Maximum number of (unmashed) TOF time bins", "351"),
    ("Size of unmashed TOF time bins (ps)", "13.02"),
    ("TOF timing resolution (ps)", "390"),
)


def signa():
    scanner = replace(petmr.find_scanner("GE Signa PET/MR"), header_lines=TIMING)
    return replace(petmr.SinogramGeometry.for_scanner(scanner, span=2), tof_bins=27, tof_mashing=13)


def projector():
    geometry = signa()
    image = off_centre_ellipsoid(geometry.grid())
    return [one_subset(geometry, image), beside_stir(geometry, image)]


def there_and_back(operator, image):
    operator.subset(slice(0, 1)).gram(image.array)  # compiles
    forward, sinogram = timed(operator, image.array, repeats=3)
    return forward + timed(operator.H, sinogram, repeats=3)[0], sinogram


def one_subset(geometry, image):
    whole = petmr.pet_projector(geometry, image.grid).restricted(image.array > 0)
    ours = whole.subset(slice(0, None, SUBSETS))
    work = f"Signa forward plus back projection with 27 timing bins, one subset of {SUBSETS}"
    row = Row(work, there_and_back(ours, image)[0])
    share = multiply_adds(ours) / row.seconds / peak_rate()
    row.remark = f", at {share:.0%} of the machine's limit"
    return row


def multiply_adds(projector):
    """Both ways: at every step, two for each slice, and for each plane two between slices and
    three into nodes; then one for each plane and each weight of a node that the line meets."""
    lines, nodes = np.concatenate(projector._lines), projector._kernels[1][-1]
    slices, planes = projector.input_shape[0], projector.output_shape[2]
    steps = (lines["end_step"] - lines["first_step"]).clip(0)
    met = (steps * lines["step_mm"]).sum() / nodes.spacing_mm
    weights = np.count_nonzero(nodes.by_node.values) / len(nodes.by_node.values)
    return 2 * (steps.sum() * (2 * slices + 5 * planes) + met * weights * planes)


def beside_stir(geometry, image):
    few = replace(geometry, views=STIR_VIEWS, bins=STIR_BINS)
    seconds, sinogram = there_and_back(petmr.pet_projector(few, image.grid), image)
    row = Row(f"The same for {STIR_VIEWS} views of {STIR_BINS} bins", seconds)
    if not (stir := toolkit("stir")):
        row.lacks("STIR")
        return row
    import petmr_stir

    volume, data = petmr_stir.to_stir(image), petmr_stir.to_stir(petmr.Sinogram(sinogram, few))
    # Before 6.4, STIR's ray tracer misplaces the timing bins of all other planes.
    expected, direct = data.as_array(), np.s_[:, : data.get_num_axial_poss(0)]
    pair = stir.ProjectorByBinPairUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())
    pair.set_up(data.get_proj_data_info(), volume)
    for name in ("STIR's ray tracer, on its first call", "with its matrix in memory"):
        seconds = both_ways(pair, data, volume)
        theirs = data.as_array() * image.grid.voxel_size_mm[2]  # STIR integrates in voxels
        row.beside(name, seconds, distance(expected, theirs, direct), 0.01)
    return row
