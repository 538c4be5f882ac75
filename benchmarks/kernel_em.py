"""``kernel-em`` beside STIR's KOSMAPOSL, which must be on the PATH, with the stir module.

python benchmarks/kernel_em.py [speed|agreement] [--slab-mm 20]

Both get the same files, kernel, first image, number of subsets and threads. Times are from the
files to the image, each on its default projector; ours is compiled beforehand. For the agreement,
STIR's projector has our subsets. Differences are over the head. STIR's form has its projector, and
K in place of Kᵀ.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import petmr_plugins as petmr

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.stir_reference import kosmaposl

SUBSETS = 9
PLAIN = {"guided_by": ["t1"], "sigma_m": 0.3, "sigma_dm": 2}
HYBRID = PLAIN | {"hybrid": True, "sigma_p": 2, "sigma_dp": 5}
KERNELS = {
    "3³": PLAIN | {"neighbourhood": 3},
    "3³, hybrid": HYBRID | {"neighbourhood": 3},
    "5³": PLAIN | {"neighbourhood": 5},
    "5³, hybrid": HYBRID | {"neighbourhood": 5},
}


class InStirsOrder(petmr.LinearOperator):
    """`operator`, with its subsets taken one after the other."""

    def __init__(self, operator):
        super().__init__(operator.input_shape, operator.output_shape, operator.dtype)
        self._operator = operator

    views = property(lambda self: self._operator.views)
    default_subsets = SUBSETS

    def forward(self, x):
        return self._operator(x)

    def adjoint(self, y):
        return self._operator.H(y)

    def split(self, count):
        return sorted(self._operator.split(count), key=lambda part: part[0].start)


def prepare(folder, slab_mm):
    """Writes a simulated head as STIR's input, with T1 by CG-SENSE. Returns where the head is."""
    head = folder / "head"
    petmr.simulate(head, {"slab_mm": slab_mm, "channels": ["pet", "t1"]})
    study = petmr.load_study(head / "study.toml")
    pet, files = study.channels["pet"], study.source.channels["pet"]
    prompts, mu_map = (petmr.read(head / files[key]) for key in ("data", "mu_map"))
    survival = np.exp(petmr.pet_projector(prompts.geometry, mu_map.grid)(mu_map.array) / -10)
    t1 = petmr.reconstruct(petmr.Study({"t1": study.channels["t1"]}), "none")["t1"]
    guides = {"t1": petmr.resample(t1.magnitude(), pet.grid)}
    initial = petmr.Image(pet.blank(), pet.grid)
    kosmaposl.write_inputs(folder, prompts, pet.noise.background, survival, guides, initial)
    print(f"{pet.grid}; {pet.description.partition(' Modelled')[0]}")
    return petmr.resample(mu_map, pet.grid).array > 0.05


def ours(folder, settings, iterations, backend="native", transpose=True):
    prompts, additive, corrections, guide = (
        petmr.read(folder / name)
        for name in ("prompts.hs", "additive.hs", "corrections.hs", "t1.hv")
    )
    channel = petmr.pet_channel(
        prompts,
        norm=replace(prompts, array=1 / corrections.array),
        background=replace(prompts, array=additive.array / corrections.array),
        grid=guide.grid,
        backend=backend,
    )
    channel = replace(channel, operator=InStirsOrder(channel.operator))
    schedule = {"iterations": iterations, "subsets": SUBSETS, "transpose": transpose}
    return petmr.reconstruct(
        petmr.Study({"pet": channel}, {"t1": guide}),
        petmr.get_prior("kernel-em", settings),
        petmr.get_solver("kernelised", schedule),
        initial={"pet": kosmaposl.read_image(folder / "initial.hv")},
    )["pet"]


def ours_in_a_process(folder, settings, iterations):
    job = json.dumps([str(folder), settings, iterations])
    subprocess.run([sys.executable, __file__, "--job", job], check=True)


def timed(work, *arguments, **named):
    start = time.perf_counter()
    result = work(*arguments, **named)
    return time.perf_counter() - start, result


def speed(folder, head, settings, iterations):
    slow, _ = timed(
        kosmaposl.reconstruct, folder, settings, "", subsets=SUBSETS, iterations=iterations
    )
    whole, started = (  # the median leaves out a run that compiles
        np.median([timed(run, folder, settings, iterations)[0] for _ in range(3)])
        for run in (ours_in_a_process, ours)
    )
    return [f"{slow:.0f} s", *(f"{each:.1f} s, {slow / each:.0f}" for each in (started, whole))]


def agreement(folder, head, settings, iterations):
    schedule = {"subsets": SUBSETS, "iterations": iterations}
    theirs = kosmaposl.reconstruct(folder, settings, kosmaposl.RAY_TRACER, **schedule)
    images = ours(folder, settings, iterations, "stir", False), ours(folder, settings, iterations)
    size = np.linalg.norm(theirs[head])
    return [f"{np.linalg.norm((each.array - theirs)[head]) / size:.2%}" for each in images]


TABLES = {
    "speed": (speed, "KOSMAPOSL | Ours, and the ratio | With Python's start", (30, 10)),
    "agreement": (agreement, "Difference, in STIR's form | In ours", (28, 7)),
}


def compare(table, slab_mm):
    row, heading, counts = TABLES[table]
    if not shutil.which("KOSMAPOSL"):
        sys.exit("KOSMAPOSL is not on the PATH. Install STIR, from conda-forge for instance.")
    threads = str(petmr.thread_count())
    os.environ.update(PETMR_THREADS=threads, OMP_NUM_THREADS=threads)
    with tempfile.TemporaryDirectory() as scratch:
        head = prepare(folder := Path(scratch), slab_mm)
        print(f"{SUBSETS} subsets, on {threads} threads.\n\n| Kernel | Passes | {heading} |")
        for name, settings in KERNELS.items():
            passes = counts[settings["neighbourhood"] > 3]
            cells = row(folder, head, settings, passes)
            print(f"| {name} | {passes} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--slab-mm", type=float, default=20)
    parser.add_argument("table", nargs="?", choices=TABLES, default="speed")
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        folder = Path(arguments.job[0])
        petmr.write(ours(folder, *arguments.job[1:]), folder / "ours.hv", overwrite=True)
    else:
        compare(arguments.table, arguments.slab_mm)
