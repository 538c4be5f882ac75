"""How well alignment is measured in heads, and what is done about limbs.

python benchmarks/alignment.py heads STUDY [STUDY ...] [--seconds 170]
python benchmarks/alignment.py limbs FOLDER [FOLDER ...]

A STUDY is a folder with a truth, of `virtual_exam.py` or like `brain_study`. Its T1 is put in
random poses. `--seconds` takes only the start of list mode, before a restless head has moved. A
FOLDER holds one PET and one T1 image as NIfTI, as those of theibsi/data_sets do.
"""

import argparse
import json
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.acquisition.alignment.judging import judged
from petmr_plugins.acquisition.alignment.measuring import measure
from petmr_plugins.acquisition.alignment.pictures import Picture
from petmr_plugins.maths.rigid import RigidBody

SIZES = ((0, 0), (3, 2), (10, 8))
"""Millimetres and degrees."""
REPEATS, GREY_AND_WHITE = 4, (2, 3)
RAS = np.diag([-1.0, -1, 1, 1])


def moved(image, pose):
    return replace(image, grid=image.grid.moved(pose))


def verdict(t1, pet):
    found = measure(Picture.of(t1, "anatomy"), Picture.of(pet, "pet"))
    pairs = {("t1", "pet"): found} if found else {}
    return judged(pairs, "t1", "pet", is_held=False, is_mu_map=False)


def aligned_images(folder, seconds):
    overrides = {"align": False} | ({"channels.pet.time_window_s": [0, seconds]} if seconds else {})
    study = petmr.load_study(folder / "study.toml", overrides=overrides)
    images = {name: petmr.Image(c.pilot(), c.grid) for name, c in study.channels.items()}
    if (exam := folder / "truth/exam.json").exists():
        pose = RAS @ json.loads(exam.read_text())["t1_pose_ras"] @ RAS
        images["t1"] = moved(study.guides["t1"], np.linalg.inv(pose))
    return images["t1"], images["pet"]


def head(folder, seconds):
    t1, pet = aligned_images(folder, seconds)
    tissues, rng = petmr.read(folder / "truth/tissues.nii.gz"), np.random.default_rng(0)
    brain = RigidBody.of(
        tissues.grid.positions(np.argwhere(np.isin(tissues.array, GREY_AND_WHITE)))
    )
    for size in SIZES:
        directions = rng.normal(size=(REPEATS if any(size) else 1, 2, 3))
        directions *= np.reshape(size, (2, 1)) / np.linalg.norm(directions, axis=2, keepdims=True)
        poses, started = brain.poses(directions.reshape(-1, 6)), time.process_time()
        verdicts = [verdict(moved(t1, pose), pet) for pose in poses]
        errors = [brain.distance_mm(v.found.pose @ p) for v, p in zip(verdicts, poses, strict=True)]
        print(
            f"| {folder.name} | {size[0]} mm, {size[1]}° "
            f"| {np.mean(errors):.2f} | {max(errors):.2f} "
            f"| {max(v.found.uncertainty_mm for v in verdicts):.2f} "
            f"| {', '.join(sorted({v.outcome for v in verdicts}))} "
            f"| {(time.process_time() - started) / len(poses):.1f} |",
            flush=True,
        )


def limb(folder):
    t1, pet = (petmr.read(next(folder.glob(f"*{name}*.nii.gz"))) for name in ("T1", "PET"))
    outcome, _, found = verdict(t1, pet)
    figures = f"{found.mm:.1f} | {found.uncertainty_mm:.1f}" if found else " | "
    print(f"| {folder.name} | {figures} | {outcome} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("kind", choices=("heads", "limbs"))
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--seconds", type=float)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", petmr.PetmrWarning)
    if arguments.kind == "heads":
        print("| Study | Pose | Mean error, mm | Worst | Uncertainty | Outcome | CPU seconds |")
        for folder in arguments.folders:
            head(folder, arguments.seconds)
    else:
        print("| Pair | From the supplied alignment, mm | Uncertainty | Outcome |")
        for folder in arguments.folders:
            limb(folder)


if __name__ == "__main__":
    main()
