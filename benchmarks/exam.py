"""A scanner's own files to an image: time and memory, beside brain_study and the same job in STIR.

PETMR_TEST_DATA=... python benchmarks/exam.py EXAM [--yardstick PYTHON]

EXAM is a folder of `virtual_exam.py`. STIR takes part if its programs are on the PATH. It follows
the steps and settings of its own example for the mMR (examples/Siemens-mMR), without the debugging
output and with all symmetries of the projector. Its OSEM makes the scanner's usual 3 passes of 21
subsets, far fewer than our default, so ours is timed with that method too. Only our times include
converting the μ-map, and the report.
"""

import argparse
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

import petmr_plugins as petmr
from speed.measuring import brain_study, distance, processor

PASSES, SUBSETS, SCATTER_ROUNDS, SINGLES_ITERATIONS = 3, 21, 3, 10
MOST_GAP_IN_TOTAL, MOST_SHIFT_MM = 0.05, 1.0

RECON = "import sys; from petmr_plugins.cli.main import main; main(['recon', *sys.argv[1:]])"
CLOCK_ON_SCATTER = """
import pathlib, time
from petmr_native.backend import NativeBackend

def scatter(*arguments, estimate=NativeBackend.scatter):
    start, found = time.perf_counter(), estimate(*arguments)
    pathlib.Path("scatter_seconds").write_text(str(time.perf_counter() - start))
    return found

NativeBackend.scatter = scatter
"""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    peak_gib: float

    @classmethod
    def of_all(cls, costs):
        seconds, processor_seconds, peaks = zip(*costs, strict=True)
        return cls(sum(seconds), sum(processor_seconds), max(peaks))

    def show(self, work):
        cells = f"{self.seconds:.1f} | {self.processor_seconds:.1f} | {self.peak_gib:.2f}"
        print(f"| {work} | {cells} |", flush=True)
        return self


def run(folder, *command):
    """A child's peak memory starts at that of its parent, so this process must stay small."""
    threads = dict.fromkeys(("PETMR_THREADS", "OMP_NUM_THREADS"), str(petmr.thread_count()))
    log = folder / f"{Path(command[0]).name}.log"
    with log.open("w") as output:
        start = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env=os.environ | threads,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - start, status
    if status:
        sys.exit(f"{command[0]} failed:\n{log.read_text()[-2000:]}")
    per_gib = 2**30 if sys.platform == "darwin" else 2**20
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / per_gib)


def recon(folder, python, script, study, out, *options):
    """After a run of one round, which compiles the kernels and brings the files into memory."""
    command = [python, "-c", script, study, *options]
    run(folder, *command, "-o", f"{out}_first", "--set", "solver.iterations=1")
    return run(folder, *command, "-o", out)


def ray_tracing(rays):
    return f"""Matrix type := Ray Tracing
        Ray tracing matrix parameters :=
        number of rays in tangential direction to trace for each bin := {rays}
        End Ray tracing matrix parameters :="""


def gaussian(fwhm_mm):
    widths = "\n".join(f"{axis}-dir filter FWHM (in mm) := {fwhm_mm}" for axis in "xyz")
    return f"""Separable Gaussian
        Separable Gaussian Filter Parameters :=
        {widths}
        End Separable Gaussian Filter Parameters :="""


def osem_parameters(objective, subsets, passes, others):
    name = "PoissonLogLikelihoodWithLinearModelForMeanAndProjData"
    return f"""OSMAPOSLParameters :=
        objective function type := {name}
        {name} Parameters :=
        {objective}
        End {name} Parameters :=
        number of subsets := {subsets}
        number of subiterations := {subsets * passes}
        save estimates at subiteration intervals := {subsets * passes}
        {others}
        End OSMAPOSLParameters :="""


def factors_from(name):
    return f"""From ProjData
        Bin Normalisation From ProjData :=
        normalisation projdata filename := {name}
        End Bin Normalisation From ProjData :="""


def stir_parameters(exam, table, grid, subsets, rays):
    """The text of each parameter file."""
    coarse_model = f"""zoom := 0.2
        projector pair type := Matrix
        Projector Pair Using Matrix Parameters :=
        {ray_tracing(rays)}
        End Projector Pair Using Matrix Parameters :="""
    smoothing = f"disable output := 1\npost-filter type := {gaussian(15)}"
    model = f"""input file := prompts_f1g1d0b0.hs
        additive sinogram := additive_{SCATTER_ROUNDS}.hs
        Bin Normalisation type := {factors_from("factors.hs")}
        xy output image size (in pixels) := {grid.shape[1]}
        projector pair type := Separate Projectors
        Projector Pair Using Separate Projectors Parameters :=
        Forward projector type := Matrix
        Forward Projector Using Matrix Parameters :=
        {ray_tracing(rays)}
        pre data processor := {gaussian(table["psf_fwhm_mm"])}
        End Forward Projector Using Matrix Parameters :=
        Back projector type := Matrix
        Back Projector Using Matrix Parameters :=
        {ray_tracing(rays)}
        post data processor := {gaussian(table["psf_fwhm_mm"])}
        End Back Projector Using Matrix Parameters :=
        End Projector Pair Using Separate Projectors Parameters :="""
    return {
        "unlist": f"""lm_to_projdata Parameters :=
            input file := {exam / table["data"]}
            frame_definition file := frame.fdef
            template_projdata := template.hs
            output filename prefix := prompts
            store delayeds := 0
            End :=""",
        "fans": f"""lm_fansums Parameters :=
            input file := {exam / table["data"]}
            frame definition file := frame.fdef
            output filename prefix := fans
            store 'prompts' := 0
            increment to use for 'delayeds' := 1
            End :=""",
        "norm": f"""correct_projdata Parameters :=
            input file := prompts_f1g1d0b0.hs
            output filename := norm
            use data (1) or set to one (0) := 0
            Bin Normalisation type := From ECAT8
            Bin Normalisation From ECAT8 :=
            normalisation filename := {exam / table["norm"]}
            End Bin Normalisation From ECAT8 :=
            End :=""",
        "tails": """CreateTailMaskFromACFs :=
            ACF-threshold := 1.1
            safety-margin := 4
            End CreateTailMaskFromACFs :=""",
        "coarse": f"""Reconstruction Parameters :=
            reconstruction type := OSMAPOSL
            {osem_parameters(coarse_model, subsets, 1, smoothing)}
            End Reconstruction Parameters :=""",
        "scatter": f"""Scatter Estimation Parameters :=
            input file := prompts_f1g1d0b0.hs
            background projdata filename := randoms.hs
            attenuation image filename := mu_map.hv
            attenuation correction factors filename := acf.hs
            Normalisation type := {factors_from("norm.hs")}
            tail fitting parameter filename := tails.par
            reconstruction parameter filename := coarse.par
            number of scatter iterations := {SCATTER_ROUNDS}
            output scatter estimate name prefix := scatter
            output additive estimate name prefix := additive
            End Scatter Estimation Parameters :=""",
        "osem": osem_parameters(model, subsets, PASSES, "output filename prefix := osem"),
    }


def stir_stages():
    prompts = "prompts_f1g1d0b0.hs"
    return {
        "unlisting": ["lm_to_projdata unlist.par"],
        "randoms": [
            "lm_fansums fans.par",
            f"find_ML_singles_from_delayed -f singles fans_f1.dat {SINGLES_ITERATIONS} 60 343",
            f"construct_randoms_from_singles randoms singles {prompts} {SINGLES_ITERATIONS}",
        ],
        "norm and attenuation": [
            "correct_projdata norm.par",
            f"calculate_attenuation_coefficients --PMRT --ACF acf.hs mu_map.hv {prompts}",
            "stir_math -s --mult factors.hs acf.hs norm.hs",
        ],
        "scatter": ["estimate_scatter scatter.par"],
        "OSEM": ["OSMAPOSL osem.par"],
    }


def in_stir(folder, exam, sizes, rays):
    """The cost of all stages, and the image in Bq/mL."""
    table = tomllib.loads((exam / "study.toml").read_text())["channels"]["pet"]
    data = petmr.read(exam / table["data"], sizes)
    geometry, scan, grid = data.geometry, data.scan, data.geometry.grid()
    window = petmr.PetScan(energy_window_kev=scan.energy_window_kev)
    petmr.write(petmr.Sinogram(data.array, geometry, scan=window), folder / "template.hs")
    petmr.write(petmr.resample(petmr.read(exam / table["mu_map"]), grid), folder / "mu_map.hv")
    del data
    subsets = math.gcd(SUBSETS, geometry.views)  # STIR wants them of equal size
    (folder / "frame.fdef").write_text(f"1 {scan.duration_s}\n")
    for name, text in stir_parameters(exam, table, grid, subsets, rays).items():
        (folder / f"{name}.par").write_text(text + "\n")
    costs = [
        Cost.of_all(run(folder, *line.split()) for line in lines).show(f"STIR: {stage}")
        for stage, lines in stir_stages().items()
    ]
    cost = Cost.of_all(costs).show(f"STIR: all, with {PASSES} passes of {subsets} subsets")

    image = petmr.read(folder / f"osem_{PASSES * subsets}.hv")
    rate = math.log(2) / scan.half_life_s
    positrons_per_bq = scan.branching_fraction * -math.expm1(-rate * scan.duration_s) / rate
    # STIR measures a line's length in voxels.
    scale = table["calibration_factor"] / positrons_per_bq / image.grid.voxel_size_mm[2]
    # STIR 6.3's norm counts the n-th of m mashed views m + 1 − n times.
    scale *= (sizes.get("view_mashing", 1) + 1) / 2
    return cost, petmr.Image(image.array * scale, image.grid)


def agree(ours, theirs, mu_map):
    """Within the patient, and away from the end planes, where OSEM is mostly noise."""
    grid = ours.grid
    body = petmr.resample(mu_map, grid).array > 0.01
    body[:5] = body[-5:] = False
    images = ours.array, petmr.resample(theirs, grid).array
    ratio = images[1][body].sum(dtype=float) / images[0][body].sum(dtype=float)
    places = grid.positions(np.argwhere(body))
    shift_mm = math.dist(*(np.average(places, 0, each[body]) for each in images))
    mine, other = (petmr.GaussianBlur(grid, 10)(each) for each in images)
    is_same = abs(ratio - 1) <= MOST_GAP_IN_TOTAL and shift_mm <= MOST_SHIFT_MM
    print(
        f"STIR's image has {ratio:.3f} of our total, with its centre {shift_mm:.2f} mm away; "
        f"smoothed by 10 mm, it differs by {distance(other, mine, body):.1%}"
        + ("." if is_same else ". THAT IS NOT THE SAME JOB.")
    )
    return is_same


def measure(folder, arguments):
    exam = arguments.exam.absolute()
    sizes = {key: getattr(arguments, key) for key in ("view_mashing", "max_ring_difference")}
    sizes = {key: value for key, value in sizes.items() if value is not None}
    options = [f"--set=channels.pet.{key}={value}" for key, value in sizes.items()]
    print(f"{processor()}, {petmr.thread_count()} threads; {sizes or 'full size'}\n")
    print("| Work | Seconds | Processor seconds | Peak GiB |\n|---|---|---|---|")
    script = CLOCK_ON_SCATTER + RECON
    ours = recon(folder, sys.executable, script, exam / "study.toml", "exam", *options)
    ours.show("The exam")
    scatter_seconds = float((folder / "scatter_seconds").read_text())
    notes = [f"Scatter takes {scatter_seconds:.1f} s, or {scatter_seconds / ours.seconds:.0%}."]
    if "brain_study" not in arguments.skip:
        python = arguments.yardstick.absolute()
        usual = recon(folder, python, RECON, brain_study() / "study.toml", "brain_study")
        usual.show("brain_study")
        notes.append(f"The exam takes {ours.seconds / usual.seconds:.2f} times brain_study's time.")
    if "stir" in arguments.skip or not shutil.which("OSMAPOSL"):
        print("", *notes, "STIR is skipped, or not on the PATH.", sep="\n")
        return True
    options += ["--prior=none", f"--set=solver.iterations={PASSES}"]
    alike = recon(folder, sys.executable, RECON, exam / "study.toml", "osem", *options)
    alike.show(f"The exam by OSEM, with {PASSES} passes")
    theirs, image = in_stir(folder, exam, sizes, arguments.rays)
    notes.append(
        f"STIR takes {theirs.seconds / alike.seconds:.1f} times as long as our OSEM, and "
        f"{theirs.seconds / ours.seconds:.1f} times as long as our default."
    )
    print("", *notes, sep="\n")
    return agree(petmr.read(folder / "exam/pet.nii.gz"), image, petmr.read(folder / "mu_map.hv"))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("exam", type=Path)
    add("--yardstick", type=Path, default=sys.executable, help="the Python for brain_study")
    add("--skip", action="append", choices=["brain_study", "stir"], default=[])
    add("--view-mashing", type=int, help="makes the exam smaller, for both")
    add("--max-ring-difference", type=int, help="likewise")
    add("--rays", type=int, default=5, help="STIR's for each bin; its example has 5")
    add("--keep", type=Path, help="a new folder, in which all files and logs stay")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.keep:
            arguments.keep.mkdir(parents=True)
        sys.exit(not measure((arguments.keep or Path(scratch)).absolute(), arguments))


if __name__ == "__main__":
    main()
