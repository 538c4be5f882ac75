"""The comparison of Mehranian et al. (Magn. Reson. Med. 81, 2120), on slabs of simulated heads.

PETMR_TEST_DATA=... python benchmarks/mutual_paper.py [--tune 7] [--test 8,9] [--slab-mm 20]

Each method gets the same tuning: four values of its one main setting on the tuning head, of which
each channel takes its best. The score is the paper's: the root sum of squares of the mean and the
standard deviation of the voxels' relative errors, in grey and in white matter.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.workflows.contest.scores import load_truths

CHANNELS = ("pet", "t1", "t2")
FULLY_SAMPLED = {"pet": "full-t1", "t1": "full-t2", "t2": "full-t1"}
METHODS = {
    "separate": ("none", {}),
    "TV": ("tv", {}),
    "guided": ("mutual-quadratic", {"guided_by": FULLY_SAMPLED}),
    "self-guided": ("mutual-quadratic", {"guided_by": "self"}),
    "mutual": ("mutual-quadratic", {"guided_by": CHANNELS, "confirmation": 0}),
}
STRENGTHS = (0.5, 1.0, 2.0, 4.0)
FILTERS_MM = {"pet": (2.5, 4, 6, 8), "t1": (0, 1.5, 2.5, 3.5), "t2": (0, 1.5, 2.5, 3.5)}
COUNTS_PER_MM = 9e7 / 160


def head(number, slab_mm):
    labels = Path(os.environ["PETMR_TEST_DATA"], "brain_labels", f"training_seg_{number:02}.nii.gz")
    anatomy = {"labels": labels, "slab_mm": slab_mm, "seed": number, "lesion_contrast": {"t1": 2}}
    full = {
        "channels": ["t1", "t2"],
        "sampling": "cartesian",
        "acceleration": 1,
        "seed": 100 + number,
    }
    with tempfile.TemporaryDirectory() as name:
        protocol = {"counts": COUNTS_PER_MM * slab_mm, "spokes": 20}
        study = petmr.load_study(petmr.simulate(Path(name, "a"), anatomy | protocol))
        truths = load_truths(Path(name, "a", "study.toml"), CHANNELS)
        references = petmr.load_study(petmr.simulate(Path(name, "b"), anatomy | full)).channels
    guides = {
        f"full-{key}": petmr.Image(np.abs(c.pilot()), c.grid) for key, c in references.items()
    }
    return petmr.Study(study.channels, guides), truths


def errors(subject, method, choices):
    """(channel, [grey, white, own lesion's bias]) in percent, for each channel's choice."""
    (study, truths), (prior, settings) = subject, METHODS[method]
    solver = None
    if prior == "none":
        widths = {
            name: FILTERS_MM[name][choice] for name, choice in zip(CHANNELS, choices, strict=True)
        }
        solver = petmr.get_solver("separate", {"filter_fwhm_mm": widths})
    else:
        settings = settings | {
            "strength": {n: STRENGTHS[c] for n, c in zip(CHANNELS, choices, strict=True)}
        }
    result, rows = petmr.reconstruct(study, petmr.get_prior(prior, settings), solver), []
    for name, truth in truths.items():
        values = truth.comparable(result[name], study.channels[name].modality)
        relative = [
            values[m] / truth.image.array[m] - 1 for m in map(truth.regions.get, ("grey", "white"))
        ]
        lesion = truth.scores(values).get(f"bias_{name}_lesion", np.nan)
        rows.append([*(np.hypot(each.mean(), each.std()) for each in relative), lesion])
    return 100 * np.array(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", type=int, default=7)
    parser.add_argument("--test", default="8,9")
    parser.add_argument("--slab-mm", type=float, default=20)
    arguments = parser.parse_args()
    tuning = head(arguments.tune, arguments.slab_mm)
    tests = [head(int(number), arguments.slab_mm) for number in arguments.test.split(",")]
    print("| Method | PET | T1 | T2 | Mean, grey | Mean, white | PET lesion | T1 lesion | Chosen |")
    print("|---|---|---|---|---|---|---|---|---|")
    for method in METHODS:
        tried = [errors(tuning, method, [choice] * 3)[:, :2].mean(axis=1) for choice in range(4)]
        choices = np.argmin(tried, axis=0)
        found = np.mean([errors(subject, method, choices) for subject in tests], axis=0)
        cells = [f"{grey:.1f} / {white:.1f}" for grey, white, _ in found]
        cells += [f"{mean:.1f}" for mean in found[:, :2].mean(axis=0)]
        cells += [f"{bias:+.0f}" for bias in found[:2, 2]]
        print(f"| {method} | {' | '.join(cells)} | {choices.tolist()} |", flush=True)


if __name__ == "__main__":
    main()
