"""Recompute the stored projections with STIR: ``python -m tests.stir_reference.regenerate``.

The scanner, sinogram and image are built from STIR's own table and constructors, so the stored
arrays also check our scanner table and our conventions.
"""

import numpy as np
import stir

from tests.stir_reference import ARRAYS, CASES, TIMED_ARRAYS, TIMED_CASES, case, sample


def ray_tracer():
    matrix = stir.ProjMatrixByBinUsingRayTracing()
    matrix.set_num_tangential_LORs(2)
    return stir.ForwardProjectorByBinUsingProjMatrixByBin(matrix)


def numbered_from_the_middle(image, exam):
    """STIR 6.3's ray tracer takes slice 0 for the middle of the scanner when it works out timing,
    which misplaces the bins of oblique segments. Version 6.4 mends that."""
    z = (image.get_max_z() - image.get_min_z()) // 2
    ends = (-z, image.get_min_y(), image.get_min_x()), (z, image.get_max_y(), image.get_max_x())
    indices = stir.IndexRange3D(*(stir.make_IntCoordinate(*end) for end in ends))
    return stir.FloatVoxelsOnCartesianGrid(
        exam, indices, image.get_origin(), image.get_voxel_size()
    )


def project(name, projector):
    scanner, layout, across = (CASES | TIMED_CASES)[name]
    geometry, blob = case(name)
    info = stir.ProjDataInfo.construct_proj_data_info(
        stir.Scanner.get_scanner_from_name(scanner),
        layout.get("span", 1),
        geometry.segments[-1].max_ring_difference,
        geometry.views,
        geometry.bins,
        layout.get("arc_corrected", False),
        geometry.tof_mashing if name in TIMED_CASES else 0,
    )
    exam = stir.ExamInfo()
    exam.imaging_modality = stir.ImagingModality(stir.ImagingModality.PT)
    origin, size = (
        stir.FloatCartesianCoordinate3D(0, 0, 0),
        stir.IntCartesianCoordinate3D(-1, across, across),
    )
    image = stir.FloatVoxelsOnCartesianGrid(exam, info, 1.0, origin, size)
    is_traced = isinstance(projector, stir.ForwardProjectorByBinUsingProjMatrixByBin)
    if name in TIMED_CASES and is_traced and "STIR-6.3" in stir.get_STIR_doc_dir():
        image = numbered_from_the_middle(image, exam)
    image.fill(blob.array)
    data = stir.ProjDataInMemory(exam, info)
    projector.set_up(info, image)
    projector.forward_project(data, image)
    numbers = range(data.get_min_segment_num(), data.get_max_segment_num() + 1)
    timed = [
        np.concatenate([data.get_segment_by_sinogram(n, timing).as_array() for n in numbers])
        for timing in range(data.get_min_tof_pos_num(), data.get_max_tof_pos_num() + 1)
    ]
    return np.transpose(timed, (2, 3, 1, 0)).reshape(geometry.shape) * image.get_voxel_size().x()


if __name__ == "__main__":
    stir.Verbosity.set(0)
    projectors = {"ray tracer": ray_tracer, "parallelproj": stir.ForwardProjectorByBinParallelproj}
    for file, cases in ((ARRAYS, CASES), (TIMED_ARRAYS, TIMED_CASES)):
        arrays = {
            f"{name}, {kind}": sample(project(name, make())).astype(np.float16)
            for name in cases
            for kind, make in projectors.items()
        }
        np.savez_compressed(file, **arrays)
