"""Small folders in the layout of the PETRIC challenge, made by SIRF alone.

python benchmarks/petric_folders.py FOLDER [CASE ...]

The model is parallelproj's, as in the challenge. The reference image is the optimum of SIRF's own
objective and gradient, found by SciPy's L-BFGS-B. petric_optimum.py measures against it.
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import sirf.STIR as pet
from scipy.optimize import Bounds, minimize


@dataclass(frozen=True)
class Case:
    segments: tuple[tuple[int, int, int], ...]
    """Least and most ring difference, and planes."""
    shape: tuple[int, int, int]
    voxel_mm: tuple[float, float, float]
    offset_mm: tuple[float, float, float] = (0, 0, 0)
    rings: int = 6
    detectors: int = 96
    views: int = 48
    bins: int = 45
    radius_mm: float = 190
    tilt_degrees: float = 0
    tof_bins: int = 1
    counts: float = 2e6
    factor: float | None = None
    """None leaves its file out, for the challenge's default."""
    lines: str = ""
    is_ray_traced: bool = False
    """The model of the backends stir and sirf, in place of the challenge's."""


SPAN_1 = tuple((d, d, 6 - abs(d)) for d in range(-3, 4))
SPAN_3 = ((-4, -2, 7), (-1, 1, 11), (2, 4, 7))
TIMED = """\
isotope name := ^18^Fluorine
patient orientation := feet_in
patient rotation := supine
number of time frames := 1
image duration (sec)[1] := 600
image relative start time (sec)[1] := 120
start horizontal bed position (mm) := 80
start vertical bed position (mm) := 0
"""
BLOCKS = """\
Scanner geometry (BlocksOnCylindrical/Cylindrical/Generic) := BlocksOnCylindrical
Number of blocks per bucket in transaxial direction := 1
Number of blocks per bucket in axial direction := 1
Number of crystals per block in axial direction := 4
Number of crystals per block in transaxial direction := 8
Distance between crystals in axial direction (cm) := 0.8
Distance between crystals in transaxial direction (cm) := 1.2728
Distance between blocks in axial direction (cm) := 3.2
Distance between blocks in transaxial direction (cm) := 10.1825
"""
CASES = {
    "span-3": Case(SPAN_3, (11, 41, 41), (4, 6.2, 6.2)),
    "even-zoomed": Case(SPAN_3, (11, 48, 48), (4, 4.5, 4.5), counts=3e5, factor=0.01),
    "timed-bed": Case(SPAN_3, (11, 40, 40), (4, 5.5, 5.5), (0, 7, -4), factor=0.004, lines=TIMED),
    "span-1": Case(SPAN_1, (11, 39, 39), (4, 6, 6), factor=0.003),
    "span-2-wide": Case(
        ((-3, -2, 9), (-1, 1, 13), (2, 3, 9)),
        (13, 50, 50),
        (4, 6.5, 6.5),
        rings=7,
        detectors=160,
        views=40,
        bins=55,
        radius_mm=230,
        tilt_degrees=-4.5,
        factor=0.003,
    ),
    "thick-slices": Case(SPAN_3, (8, 41, 41), (5.5, 6.2, 6.2), factor=0.003),
    "time-of-flight": Case(((-1, 1, 7),), (7, 36, 36), (4, 6.2, 6.2), rings=4, tof_bins=7),
    "blocks": Case(
        tuple((d, d, 4 - abs(d)) for d in range(-3, 4)),
        (7, 39, 39),
        (4, 6, 6),
        rings=4,
        tilt_degrees=-13,
        counts=1e5,
        lines=BLOCKS,
    ),
    "sparse": Case(
        ((-3, -2, 3), (-1, 1, 7), (2, 3, 3)),
        (7, 64, 64),
        (4, 3.1, 3.1),
        rings=4,
        detectors=192,
        views=96,
        bins=75,
        counts=1e5,
    ),
}
# These have no view at exactly 45°, where rounding decides along which axis parallelproj steps.
CASES |= {f"{n}-tilted": replace(CASES[n], tilt_degrees=1.86) for n in ("span-3", "time-of-flight")}
CASES["ray-traced"] = replace(CASES["even-zoomed"], is_ray_traced=True)
CASES["time-of-flight-sparse"] = replace(CASES["time-of-flight"], counts=1e5)
CASES["time-of-flight-sparse-tilted"] = replace(CASES["time-of-flight-tilted"], counts=1e5)


def template(case: Case, folder: Path) -> pet.AcquisitionData:
    low, high, planes = ("{" + ",".join(map(str, row)) + "}" for row in np.transpose(case.segments))
    is_tof = case.tof_bins > 1
    timing = f"""\
Maximum number of (unmashed) TOF time bins := {3 * case.tof_bins}
Size of unmashed TOF time bins (ps) := 110
TOF timing resolution (ps) := 400
"""
    timing_axis = f"""\
matrix axis label [5] := timing positions
!matrix size [5] := {case.tof_bins}
TOF mashing factor := 3
"""
    (folder / "template.hs").write_text(f"""\
!INTERFILE :=
!imaging modality := PT
name of data file := template.s
originating system := Userdefined
!version of keys := STIR6.0
!type of data := PET
imagedata byte order := LITTLEENDIAN
!PET data type := Emission
applied corrections := {{None}}
!number format := float
!number of bytes per pixel := 4
number of dimensions := {4 + is_tof}
{timing_axis * is_tof}matrix axis label [4] := segment
!matrix size [4] := {len(case.segments)}
matrix axis label [3] := view
!matrix size [3] := {case.views}
matrix axis label [2] := axial coordinate
!matrix size [2] := {planes}
matrix axis label [1] := tangential coordinate
!matrix size [1] := {case.bins}
minimum ring difference per segment := {low}
maximum ring difference per segment := {high}
Number of rings := {case.rings}
Number of detectors per ring := {case.detectors}
Inner ring diameter (cm) := {case.radius_mm / 5}
Average depth of interaction (cm) := 0.7
Distance between rings (cm) := 0.8
Default bin size (cm) := {np.pi * case.radius_mm / case.detectors / 10:.3f}
View offset (degrees) := {case.tilt_degrees}
Maximum number of non-arc-corrected bins := {case.bins}
Default number of arc-corrected bins := {case.bins}
{timing * is_tof}{case.lines}!END OF INTERFILE :=
""")
    size = case.tof_bins * case.views * case.bins * sum(each[2] for each in case.segments)
    np.zeros(size, "<f4").tofile(folder / "template.s")
    return pet.AcquisitionData(str(folder / "template.hs")).get_uniform_copy(1)


def phantom(case: Case) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The activity and its regions. It has no symmetry that would hide a mirrored axis."""
    axes = ((np.arange(n) - n // 2) * mm for n, mm in zip(case.shape, case.voxel_mm, strict=True))
    z, y, x = np.meshgrid(*axes, indexing="ij")

    def ball(at_z: float, at_y: float, at_x: float, radius: float) -> np.ndarray:
        return (z - at_z) ** 2 + (y - at_y) ** 2 + (x - at_x) ** 2 <= radius**2

    regions = {
        "whole_object": (x / 88) ** 2 + (y / 70) ** 2 <= 1,
        "background": ball(0, 30, -30, 22),
        "hot": ball(4, -25, 40, 14),
        "small": ball(-6, 30, 30, 8),
        "cold": ball(0, -25, -35, 16),
    }
    activity = regions["whole_object"] + 3.0 * regions["hot"] + 5.0 * regions["small"]
    return activity - regions["cold"], regions


def filled(container, values: np.ndarray):
    return container.clone().fill(np.ascontiguousarray(values, np.float32))


def projector_of(case: Case):
    if not case.is_ray_traced:
        return pet.AcquisitionModelUsingParallelproj()
    matrix = pet.RayTracingMatrix()
    matrix.set_num_tangential_LORs(2)
    matrix.set_restrict_to_cylindrical_FOV(False)
    return pet.AcquisitionModelUsingMatrix(matrix)


def likelihood(case, prompts, additive, factors, image):
    sensitivity = pet.AcquisitionSensitivityModel(factors)
    sensitivity.set_up(factors)
    model = projector_of(case)
    model.set_acquisition_sensitivity(sensitivity)
    model.set_additive_term(additive)
    model.set_up(prompts, image)
    objective = pet.make_Poisson_loglikelihood(prompts, acq_model=model)
    objective.set_up(image)
    return objective


def optimum(objective, prior, start, kappa) -> np.ndarray:
    """Voxels are rescaled by a guess at the curvature, which changes the path but not the end."""
    first = start.as_array().astype(float)
    seen = objective.get_subset_sensitivity(0).as_array() > 0
    seen &= pet.TruncateToCylinderProcessor().process(start.get_uniform_copy(1)).as_array() > 0
    level = first + 0.05 * first.max()
    squares = kappa.as_array() ** 2
    roots = np.sqrt(squares / 30 + 20 * prior.get_penalisation_factor() * squares / level)[seen]

    def image_of(vector: np.ndarray) -> np.ndarray:
        array = np.zeros(first.shape)
        array[seen] = vector / roots
        return array

    def loss(vector: np.ndarray) -> tuple[float, np.ndarray]:
        """SIRF's value is too coarse for the last steps, so its gradient is integrated."""
        image = filled(start, image_of(vector))
        slope = (prior.gradient(image) - objective.gradient(image)).as_array()[seen] / roots
        before, value, slope_before = tried[-1] if tried else (vector, 0.0, slope)
        tried[:] = [(vector.copy(), value + (vector - before) @ (slope + slope_before) / 2, slope)]
        return tried[-1][1:]

    path, tried = [first[seen] * roots], []
    limits = {"maxiter": 250, "ftol": 0, "gtol": 0, "maxcor": 20}
    method = {"method": "L-BFGS-B", "jac": True, "bounds": Bounds(0, np.inf), "options": limits}
    minimize(loss, path[0], callback=path.append, **method)
    last, earlier = image_of(path[-1]), image_of(path[len(path) * 4 // 5])
    drift = np.linalg.norm(last - earlier) / np.linalg.norm(last)
    print(f"{len(path) - 1} iterations, whose last fifth moved the image by {drift:.4%}")
    return last


def make(case: Case, folder: Path) -> None:
    (folder / "PETRIC").mkdir(parents=True)
    rng, ones = np.random.default_rng(0), template(case, folder)
    image = ones.create_uniform_image(0)
    image.initialise(case.shape, case.voxel_mm, case.offset_mm)
    activity, regions = phantom(case)
    projector = projector_of(case)
    projector.set_up(ones, image)
    lines = projector.forward(filled(image, activity)).as_array()
    body = projector.forward(filled(image, regions["whole_object"])).as_array()
    factors = np.exp(-0.0096 * case.voxel_mm[2] * body.sum(axis=0))
    factors *= rng.uniform(0.7, 1.3, factors.shape) * (rng.random(factors.shape) > 0.03)  # gaps
    factors = np.broadcast_to(factors, lines.shape)
    trues = factors * lines * (0.7 * case.counts / (factors * lines).sum())
    additive = np.divide(0.3 * case.counts / trues.size, factors, 0 * trues, where=factors > 0)
    sinograms = {
        "prompts": filled(ones, rng.poisson(trues + factors * additive)),
        "additive_term": filled(ones, additive),
        "mult_factors": filled(ones, factors),
    }
    for name, each in sinograms.items():
        each.write(str(folder / f"{name}.hs"))

    osem = pet.OSMAPOSLReconstructor()
    osem.set_objective_function(likelihood(case, *sinograms.values(), image))
    osem.set_num_subsets(2)
    osem.set_num_subiterations(14)
    osem.set_current_estimate(flat := image.get_uniform_copy(trues.sum() / (factors * body).sum()))
    osem.set_up(flat)
    osem.process()
    start, objective = osem.get_output(), likelihood(case, *sinograms.values(), image)
    row_sums = -objective.multiply_with_Hessian(start, start.get_uniform_copy(1)).as_array()
    kappa = filled(start, np.sqrt(row_sums.clip(0)))
    if case.factor:
        (folder / "penalisation_factor.txt").write_text(f"{case.factor}\n")
    prior = pet.RelativeDifferencePrior()
    prior.set_epsilon(1e-3 * start.max())
    prior.set_penalisation_factor(case.factor or 1 / 700)
    prior.set_kappa(kappa)
    prior.set_up(start)

    images = {"OSEM_image": start, "kappa": kappa}
    images |= {f"PETRIC/VOI_{name}": filled(start, mask) for name, mask in regions.items()}
    images["PETRIC/reference_image"] = filled(start, optimum(objective, prior, start, kappa))
    for name, each in images.items():
        each.write(str(folder / f"{name}.hv"))
    for spare in (*folder.glob("template.*"), *folder.rglob("*.ahv")):
        spare.unlink()


if __name__ == "__main__":
    pet.set_verbosity(0)
    pet.AcquisitionData.set_storage_scheme("memory")
    for name in sys.argv[2:] or CASES:
        print(name, end=": ", flush=True)
        make(CASES[name], Path(sys.argv[1], name))
