"""Recompute ``projections.npz`` with STIR: ``python -m tests.stir_reference.regenerate``.

The scanner, sinogram and image are built from STIR's own table and constructors, so the stored
arrays also check our scanner table and our conventions.
"""

import numpy as np
import stir

from tests.stir_reference import ARRAYS, CASES, case, sample


def ray_tracer():
    matrix = stir.ProjMatrixByBinUsingRayTracing()
    matrix.set_num_tangential_LORs(2)
    return stir.ForwardProjectorByBinUsingProjMatrixByBin(matrix)


def project(name, projector):
    scanner, layout, across = CASES[name]
    geometry, blob = case(name)
    info = stir.ProjDataInfo.construct_proj_data_info(
        stir.Scanner.get_scanner_from_name(scanner),
        layout.get("span", 1),
        geometry.segments[-1].max_ring_difference,
        geometry.views,
        geometry.bins,
        layout.get("arc_corrected", False),
    )
    exam = stir.ExamInfo()
    exam.imaging_modality = stir.ImagingModality(stir.ImagingModality.PT)
    origin, size = (
        stir.FloatCartesianCoordinate3D(0, 0, 0),
        stir.IntCartesianCoordinate3D(-1, across, across),
    )
    image = stir.FloatVoxelsOnCartesianGrid(exam, info, 1.0, origin, size)
    image.fill(blob.array)
    data = stir.ProjDataInMemory(exam, info)
    projector.set_up(info, image)
    projector.forward_project(data, image)
    numbers = range(data.get_min_segment_num(), data.get_max_segment_num() + 1)
    segments = [data.get_segment_by_sinogram(number).as_array() for number in numbers]
    return np.concatenate(segments).transpose(1, 2, 0) * image.get_voxel_size().x()


if __name__ == "__main__":
    stir.Verbosity.set(0)
    projectors = {"ray tracer": ray_tracer, "parallelproj": stir.ForwardProjectorByBinParallelproj}
    arrays = {
        f"{name}, {kind}": sample(project(name, make())).astype(np.float16)
        for name in CASES
        for kind, make in projectors.items()
    }
    np.savez_compressed(ARRAYS, **arrays)
