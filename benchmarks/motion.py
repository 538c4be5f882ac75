"""Motion and time frames on the virtual exam: errors, and time and memory beside a plain run.

python benchmarks/motion.py static STILL RESTLESS
python benchmarks/motion.py frames EXAM [--frames 30x30]
python benchmarks/motion.py traces EXAM [EXAM ...]
python benchmarks/motion.py join FIRST SECOND OUT [--fade SECONDS]

Each is a folder of `virtual_exam.py`. `join` makes an exam whose tracer changes, halfway or by an
exponential fade, from two of one head and seed with different activity. `frames` and `traces` take
that too.
"""

import argparse
import json
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.ndimage import map_coordinates

import petmr_plugins as petmr
from speed.measuring import in_process

RAS = np.diag([-1.0, -1, 1, 1])
BRAIN, GREY, WHITE, LESIONS = (2, 3, 6, 7, 8), 2, 3, 6
SECONDS = 900


class Truth:
    def __init__(self, exam):
        self.exam, self.image = exam, petmr.read(exam / "truth/pet.nii.gz")
        tissues = petmr.read(exam / "truth/tissues.nii.gz")
        places = np.moveaxis(tissues.grid.indices(self.image.grid.positions()), -1, 0)
        self.labels = map_coordinates(tissues.array, places, order=0)
        self.brain = np.isin(self.labels, BRAIN)
        self.facts = json.loads((exam / "truth/exam.json").read_text())

    def activity(self, start_s, end_s):
        if "fade_s" not in self.facts:
            return self.image.array
        share = share_of_second(
            np.linspace(start_s, end_s, 200, False), self.facts["fade_s"]
        ).mean()
        second = petmr.read(self.exam / "truth/second.nii.gz").array
        return (1 - share) * self.image.array + share * second

    def scores(self, image, window_s=(0, SECONDS)):
        """The NRMSE; and over the truth's, the total, grey matter, white matter and the lesions."""
        found, true = petmr.resample(image, self.image.grid).array, self.activity(*window_s)
        error = np.linalg.norm((found - true)[self.brain]) / np.linalg.norm(true[self.brain])
        regions = [self.labels == each for each in (GREY, WHITE, LESIONS)]
        means = [found[each].mean() / true[each].mean() for each in regions]
        return [error, image.array.sum(dtype=float) / true.sum(dtype=float), *means]

    def trace_error_mm(self, trace):
        times_s = np.arange(SECONDS) + 0.5
        poses = RAS @ np.array(self.facts["pet_poses_ras_each_10_s"]) @ RAS
        brain = petmr.RigidBody.of(self.image.grid.positions()[self.brain])
        return brain.distance_mm(trace.poses[trace.at(times_s)], poses[(times_s // 10).astype(int)])


def recon(exam, folder, *settings):
    command = ["-W", "ignore", "-m", "petmr_plugins", "recon", exam / "study.toml", "-o", folder]
    return in_process(*command, "--overwrite", *(f"--set={each}" for each in settings))[:2]


def row(*cells):
    print("|", " | ".join(c if isinstance(c, str) else f"{c:.3f}" for c in cells), "|", flush=True)


def static(still, restless, folder):
    plain = ("align=false", "channels.pet.motion=none")
    recon(restless, folder, "solver.iterations=1")  # compiles
    row("Run", "NRMSE", "Total", "Grey", "White", "Lesions", "Time", "Memory")
    first = None
    for exam, settings in ((still, plain), (still, ()), (restless, plain), (restless, ())):
        seconds, peak = min(recon(exam, folder, *settings) for _ in range(2))
        first = first or seconds
        scores = Truth(exam).scores(petmr.read(folder / "pet.nii.gz"))
        cost = f"{seconds:.0f} s, {seconds / first:.2f} times", f"{peak:.2f} GiB"
        row(f"{exam.name}{', nothing measured' * bool(settings)}", *scores, *cost)


def frames(exam, schedule, folder):
    static_s, static_peak = recon(exam, folder)
    seconds, peak = recon(exam, folder, f"channels.pet.frames={schedule}")
    print(f"{seconds:.0f} s, {seconds / static_s:.1f} times a static run's;", end=" ")
    print(f"{peak:.2f} GiB beside {static_peak:.2f}")
    volume, truth = nib.load(folder / "pet.nii.gz"), Truth(exam)
    grid = petmr.Grid(volume.shape[2::-1], RAS @ volume.affine[:, [2, 1, 0, 3]])
    facts, by_length = (
        json.loads((folder / "run.json").read_text())["channels"]["pet"]["frames"],
        {},
    )
    for values, each in zip(np.asarray(volume.dataobj).T, facts, strict=True):
        window_s = each["start_s"], each["start_s"] + each["duration_s"]
        scores = truth.scores(petmr.Image(values, grid), window_s)
        by_length.setdefault(each["duration_s"], []).append(scores)
    row("Frames", "NRMSE", "Total", "Grey", "White", "Lesions", "Least total", "Greatest")
    for length_s, scores in by_length.items():
        totals = np.array(scores)[:, 1]
        row(
            f"{len(scores)} of {length_s:g} s", *np.mean(scores, axis=0), totals.min(), totals.max()
        )


def traces(exams):
    for exam in exams:
        study = petmr.load_study(exam / "study.toml", overrides={"align": False})
        trace = study.channels["pet"].trace
        errors_mm = Truth(exam).trace_error_mm(trace)
        print(f"{exam.name}: {trace.source}; up to {trace.distances_mm.max():.1f} mm;", end=" ")
        print(f"mean error {errors_mm.mean():.2f} mm; doubt {trace.doubt_mm:.1f} mm", flush=True)
        del study


def share_of_second(times_s, fade_s):
    return -np.expm1(-times_s / fade_s) if fade_s else 1.0 * (times_s >= SECONDS / 2)


def join(first, second, out, fade_s):
    rng, milliseconds = np.random.default_rng(0), np.arange(1000 * SECONDS)
    shares, words, times = share_of_second(milliseconds / 1000, fade_s), [], []
    for exam, chance in ((first, 1 - shares), (second, shares)):
        own = np.fromfile(exam / "scan.l", "<u4")
        when = np.cumsum(own >= 2**31, dtype=np.int32) - 1
        kept = (own < 2**31) & (rng.random(len(own)) < chance[when])
        words.append(own[kept])
        times.append(when[kept])
    order = np.argsort(np.concatenate([milliseconds, *times]), kind="stable")
    shutil.copytree(first, out, ignore=shutil.ignore_patterns("scan.l"))
    np.concatenate([2**31 + milliseconds, *words]).astype("<u4")[order].tofile(out / "scan.l")
    header = out / "scan.l.hdr"
    header.write_text(re.sub(r"(?<=word counts:=)\d+", str(len(order)), header.read_text()))
    shutil.copy(second / "truth/pet.nii.gz", out / "truth/second.nii.gz")
    (out / "truth/exam.json").write_text(json.dumps(Truth(first).facts | {"fade_s": fade_s}))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=("static", "frames", "traces", "join"))
    parser.add_argument("exams", type=lambda text: Path(text).absolute(), nargs="+")
    parser.add_argument("--frames", default="30x30")
    parser.add_argument("--fade", type=float, default=0.0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", petmr.PetmrWarning)
    with tempfile.TemporaryDirectory() as folder:
        match arguments.task:
            case "static":
                static(*arguments.exams, Path(folder))
            case "frames":
                frames(*arguments.exams, arguments.frames, Path(folder))
            case "traces":
                traces(arguments.exams)
            case "join":
                join(*arguments.exams, arguments.fade)


if __name__ == "__main__":
    main()
