"""PET, beside STIR and SIRF."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from petmr_sirf.containers import filled, memory_of

from .measuring import Row, brain_study, call, distance, full_mmr, off_centre_ellipsoid, timed

STIR_SUBSETS = 7
"""STIR needs minutes, so it projects one of this many subsets, and its time is scaled up."""
PASSES, SUBSETS = 20, 9
LYING = {"channels.pet.patient_position": "HFS"}
SVRG_ITERATIONS = 5
"""After which ``petric.py`` finds the thresholds met."""
SPINS, SPUN = 10**8, 96

simd = petmr.simd


def toolkit(name):
    import petmr_sirf.containers
    import petmr_stir.containers

    try:
        if name == "stir":
            module = petmr_stir.containers.import_stir()
            module.Verbosity.set(0)
            module.set_num_threads(petmr.thread_count())
            return module
        return quiet(petmr_sirf.containers.import_sirf())
    except petmr.InputError:
        return None


def quiet(sirf):
    sirf.set_verbosity(0)
    sirf.AcquisitionData.set_storage_scheme("memory")
    return sirf


def projector():
    geometry = full_mmr()
    image = off_centre_ellipsoid(geometry.grid())
    # Both sides keep to the cylinder that the scanner sees.
    ours = petmr.pet_projector(geometry, image.grid).restricted(image.array > 0)
    ours.subset(slice(0, 1)).gram(image.array)  # compiles
    forward, sinogram = timed(ours, image.array, repeats=3)
    back, _ = timed(ours.H, sinogram, repeats=3)
    row = Row("mMR span-11 forward plus back projection, 285² × 127", forward + back)
    row.remark = (
        f", at {multiply_adds(ours) / row.seconds / peak_rate():.0%} of the machine's limit"
    )
    if not (stir := toolkit("stir")):
        row.lacks("STIR")
        return [row]
    for name, found in stir_projections(stir, image, petmr.Sinogram(sinogram, geometry)):
        row.beside(name, *found, 0.01) if found else row.lacks(name)
    return [row]


def multiply_adds(projector):
    """Of Joseph's method, both ways: two for each slice and two for each plane, at every step."""
    lines = np.concatenate(projector._lines)
    steps = (lines["end_step"] - lines["first_step"]).clip(0).sum()
    return 2 * steps * 2 * (projector.input_shape[0] + projector.output_shape[2])


@petmr.compiled
def _spin(values, start, stop):
    for at in range(start * SPUN, stop * SPUN, SPUN):
        a, b = simd.load(values, at, 64), simd.load(values, at + 64, 32)
        for _ in range(SPINS):
            a, b = a * 0.999 + 0.1, b * 0.999 + 0.1
        simd.store(values, at, a)
        simd.store(values, at + 64, b)


def spin(tasks):
    """Multiply-adds with nothing but registers: `SPINS` for each value that it returns."""
    values = np.zeros(tasks * SPUN, np.float32)
    petmr.in_threads(partial(_spin, values), tasks)
    return values


def peak_rate():
    """The best of one core, times their number: virtual cores at times share a real one."""
    return petmr.thread_count() * SPINS * SPUN / min(timed(spin, 1)[0] for _ in range(9))


def stir_projections(stir, image, ours):
    import petmr_stir

    volume, data = petmr_stir.to_stir(image), petmr_stir.to_stir(ours)
    expected = data.as_array()[0]
    pair = stir.ProjectorByBinPairUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())
    pair.set_up(data.get_proj_data_info(), volume)
    first, later = (both_ways(pair, data, volume, 0, STIR_SUBSETS) for _ in range(2))
    theirs = data.as_array()[0] * image.grid.voxel_size_mm[2]  # STIR integrates in voxels
    done = theirs.any(axis=(0, 2))
    gap = distance(expected[:, done], theirs[:, done])
    yield "STIR's ray tracer, on its first call", (first / done.mean(), gap)
    yield "with its matrix in memory", (later / done.mean(), gap)
    if not hasattr(stir, "ProjectorByBinPairUsingParallelproj"):
        yield "STIR's parallelproj", None
        return
    # It projects all the views that it is set up for, so its time is extrapolated from few.
    times = {}
    for few in (full_mmr(63), full_mmr(21)):
        sinogram = petmr.Sinogram(petmr.pet_projector(few, image.grid)(image.array), few)
        data, pair = petmr_stir.to_stir(sinogram), stir.ProjectorByBinPairUsingParallelproj()
        expected = data.as_array()
        pair.set_up(data.get_proj_data_info(), volume)
        times[few.shape[0]] = both_ways(pair, data, volume)
    seconds = np.polyval(np.polyfit(*zip(*times.items(), strict=True), 1), ours.geometry.shape[0])
    gap = distance(expected, data.as_array() * image.grid.voxel_size_mm[2])
    yield "STIR's parallelproj", (seconds, gap)


def both_ways(pair, data, volume, *subset):
    forward, _ = timed(pair.get_forward_projector().forward_project, data, volume, *subset)
    return forward + timed(pair.get_back_projector().back_project, volume.clone(), data, *subset)[0]


def our_osem(target):
    study = petmr.load_study(brain_study() / "study.toml", channels=["pet"], overrides=LYING)
    solver = petmr.get_solver("separate", {"iterations": PASSES, "subsets": SUBSETS})
    petmr.write(petmr.reconstruct(study, "none", solver)["pet"], target, overwrite=True)


def sirf_objective(sirf):
    """As SIRF's tutorials build it, with the default ray tracer; and a uniform image."""
    prompts, norm, background = (
        sirf.AcquisitionData(str(brain_study() / f"{name}.hs"))
        for name in ("prompts", "norm", "background")
    )
    mu_map = sirf.ImageData(str(brain_study() / "mu_map.hv"))
    model, tracer = (sirf.AcquisitionModelUsingRayTracingMatrix() for _ in range(2))
    tracer.set_up(prompts, mu_map)
    attenuation = sirf.AcquisitionSensitivityModel(mu_map, tracer)
    attenuation.set_up(prompts)
    factors = sirf.AcquisitionSensitivityModel(attenuation.forward(norm))
    factors.set_up(prompts)
    model.set_acquisition_sensitivity(factors)
    model.set_background_term(background)
    model.set_image_data_processor(gaussian(sirf, 4.5))
    objective = sirf.make_Poisson_loglikelihood(prompts, acq_model=model)
    return objective, mu_map.get_uniform_copy(1)


def gaussian(sirf, fwhm_mm):
    blur = sirf.SeparableGaussianImageFilter()
    blur.set_fwhms((fwhm_mm,) * 3)
    return blur


def sirf_osem(target):
    import sirf.STIR

    objective, image = sirf_objective(quiet(sirf.STIR))
    solver = sirf.STIR.OSMAPOSLReconstructor()
    solver.set_objective_function(objective)
    solver.set_num_subsets(SUBSETS)
    solver.set_num_subiterations(PASSES * SUBSETS)
    solver.set_up(image)
    solver.reconstruct(image)
    gaussian(sirf.STIR, 2 * image.voxel_sizes()[2]).apply(image)
    image.write(target)


def osem():
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = (str(Path(folder, name)) for name in ("ours.hv", "theirs.hv"))
        # The median leaves out a first run that compiles.
        seconds = np.median([call(our_osem, ours)[0] for _ in range(3)])
        row = Row(f"OSEM of `brain_study`, {PASSES} passes, files in to image out", seconds)
        if not toolkit("sirf"):
            row.lacks("SIRF")
            return [row]
        seconds, *_ = call(sirf_osem, theirs)
        ours, theirs = (petmr.read(each, {"patient_position": "HFS"}) for each in (ours, theirs))
    theirs = theirs.array / ours.grid.voxel_size_mm[2]
    row.beside("SIRF", seconds, distance(theirs, ours.array, brain_of(ours)), 0.05)
    return [row]


def brain_of(image):
    return petmr.GaussianBlur(image.grid, 12)(image.array) > image.intensity / 2


@dataclass
class SirfSubset:
    """What `svrg` asks of a channel's subset."""

    objective: object
    image: object
    index: int

    def _filled(self, x):
        return filled(self.image, x * self.image.voxel_sizes()[2])

    def misfit(self, x):
        return -self.objective.value(self._filled(x)) if self.index == 0 else 0.0

    def gradient(self, x):
        slope = memory_of(self.objective.gradient(self._filled(x), self.index))
        return slope * -np.float32(self.image.voxel_sizes()[2])


class SirfTerm:
    """SIRF has no diagonal of the Hessian, so that stays ours."""

    def __init__(self, sirf, image, ours):
        self.prior, self.image = sirf.RelativeDifferencePrior(), image.clone()
        self.prior.set_penalisation_factor(ours.beta)
        self.prior.set_epsilon(ours.epsilon)
        self.prior.set_up(image)
        self.hessian_diagonal = ours.hessian_diagonal

    def value(self, x):
        return self.prior.value(filled(self.image, x))

    def gradient(self, x):
        return memory_of(self.prior.gradient(filled(self.image, x)))


def rdp():
    """Both start from one OSEM image, as in PETRIC, and neither's set-up counts."""
    study = petmr.load_study(brain_study() / "study.toml", channels=["pet"], overrides=LYING)
    channel, prior = study.channels["pet"], petmr.get_prior("rdp")
    solver = petmr.get_solver("svrg", {"iterations": SVRG_ITERATIONS})
    term, start = prior.term(study, "pet"), channel.pilot()

    def solve(channel, term):
        images = solver._pet(channel, term, start, {})
        return [next(images) for _ in range(SVRG_ITERATIONS)][-1]

    solve(channel, term)  # compiles
    seconds, ours = timed(solve, channel, term, repeats=3)
    row = Row("`rdp` to PETRIC's thresholds on `brain_study`", seconds)
    if not (sirf := toolkit("sirf")):
        row.lacks("SIRF")
        return [row]
    objective, image = sirf_objective(sirf)
    objective.set_num_subsets(count := 21)
    objective.set_up(image)
    borrowed = channel.moved(np.eye(4))
    parts = [SirfSubset(objective, image, index) for index in range(count)]
    object.__setattr__(borrowed, "split", lambda _: parts)
    seconds, theirs = timed(solve, borrowed, SirfTerm(sirf, image, term))
    gap = distance(theirs, ours, brain_of(petmr.Image(ours, channel.grid)))
    row.beside("`svrg` on SIRF's objective and prior", seconds, gap, 0.05)
    return [row]
