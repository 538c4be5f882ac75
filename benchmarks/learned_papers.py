"""The comparisons of Mehranian and Reader (2020) and Corda-D'Incan et al. (2023), in 2D.

PETMR_TEST_DATA=... python benchmarks/learned_papers.py fbsem
PETMR_TEST_DATA=... python benchmarks/learned_papers.py joint OUT

The shipped weights learned from heads 1 to 14. Each classical method is tuned against the truth on
heads 13 and 14, and all are scored on two slices each of heads 15 to 19, from ``petmr simulate``'s
fixed contrasts. ``joint`` first fine-tunes the shipped network into each variant, and keeps those
in OUT. The label maps are SynthSeg's (Billot et al., Apache-2.0).
"""

import argparse
import os
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.workflows.contest.scores import Truth, regions_on
from petmr_plugins.workflows.simulation.anatomy import anatomy_for
from petmr_plugins.workflows.simulation.scans import scan_mr, scan_pet
from petmr_plugins.workflows.simulation.settings import Simulation

TUNING = [(13, 0), (14, 20)]
TEST = list(product(range(15, 20), (0, 20)))
VARIANTS = {
    "joint, both losses": {},
    "joint, PET loss": {"model.loss": "pet"},
    "joint, MR loss": {"model.loss": "mr"},
    "independent": {"model.variant": "independent"},
    "guided": {"model.variant": "guided"},
}
FINE_TUNING = {"draws": 5, "epochs": 4, "learning_rate": 1e-3, "seed": 1}
DRAWS = 8


def labels(head):
    return Path(os.environ["PETMR_TEST_DATA"], "brain_labels", f"training_seg_{head:02}.nii.gz")


class Scan(NamedTuple):
    channel: petmr.Channel
    truth: Truth


@cache
def anatomy(head, height_mm, lesion_contrast=None):
    place = {"labels": labels(head), "dimensions": 2, "height_mm": height_mm}
    return anatomy_for(Simulation(**place, channels=("pet", "t1"), lesion_contrast=lesion_contrast))


@cache
def scan(place, name, seed=0, has_lesion=True, **settings):
    body = anatomy(*place) if has_lesion else anatomy(*place, 1)
    rng = np.random.default_rng([*place, seed, len(name)])
    chosen = Simulation(**{"dimensions": 2, "coils": 8} | settings)
    if name == "pet":
        prompts, background, mu_map, image = scan_pet(body, chosen, rng)
        channel = petmr.pet_channel(prompts, mu_map=mu_map, background=background, psf_fwhm_mm=4.5)
    else:
        kspace, image = scan_mr(name, body, chosen, rng)
        channel = petmr.mr_channel(kspace)
    return Scan(channel, Truth(image, regions_on(body.tissues, image.grid)))


@cache
def finished(place, name):
    """A guide: a fully sampled T1 image, or OSEM of 100 million counts."""
    settings = {"counts": 1e8} if name == "pet" else {"acceleration": 1, "snr": 30}
    channel = scan(place, name, 1000, **settings).channel
    return petmr.Image(
        np.abs(channel.step(channel.blank(), None, 7)), channel.grid, modality=channel.modality
    )


class Case(NamedTuple):
    place: tuple
    scans: dict

    def run(self, prior, settings=None, solver=None, guides=()):
        """Each channel's image, ready to compare with its truth."""
        channels = {name: each.channel for name, each in self.scans.items()}
        study = petmr.Study(channels, {f"full-{n}": finished(self.place, n) for n in guides})
        chosen = petmr.get_prior(prior, settings)
        result = petmr.reconstruct(
            study, chosen, solver and petmr.get_solver(chosen.default_solver, solver)
        )
        return {n: truth.comparable(result[n], c.modality) for n, (c, truth) in self.scans.items()}

    def only(self, name):
        return Case(self.place, {name: self.scans[name]})


def cases(places, counts, acceleration=None, seed=0):
    mr = {"t1": {"acceleration": acceleration}} if acceleration else {}
    channels = {"pet": {"counts": counts}} | mr
    return [Case(p, {n: scan(p, n, seed, **each) for n, each in channels.items()}) for p in places]


def scores(group, method, name):
    """Percentages, as means over the cases."""
    rows = []
    for case in group:
        image, truth = method(case)[name], case.scans[name].truth
        found, lesion = truth.scores(image), truth.regions[f"{name}_lesion"]
        wanted, other = truth.image.array[lesion], "t1" if name == "pet" else "pet"
        rows.append(
            {
                "NRMSE": found["nrmse"],
                "lesion NRMSE": np.linalg.norm(image[lesion] - wanted) / np.linalg.norm(wanted),
                "lesion bias": found[f"bias_{name}_lesion"],
                "cross-talk": found[f"bias_{other}_lesion"],
            }
        )
    return {key: 100 * np.mean([row[key] for row in rows]) for key in rows[0]}


def tuned(group, name, make, *axes):
    """The method that `make` gives at the best point of the grid."""
    errors = {point: scores(group, make(*point), name)["NRMSE"] for point in product(*axes)}
    best = min(errors, key=errors.get)
    ends = [
        value
        for value, axis in zip(best, axes, strict=True)
        if len(axis) > 2 and value and value in (axis[0], axis[-1])
    ]
    print(f"  tuned {make.__name__} for {name}: {best}; at an end of its range: {ends}", flush=True)
    return make(*best)


def separate(name):
    def separate(iterations, fwhm_mm):
        solver = {"iterations": iterations, "filter_fwhm_mm": fwhm_mm, "stop_mr_early": False}
        return lambda case: case.only(name).run("none", None, solver)

    return separate


def tuned_separate(group, name):
    axes = (
        [(6, 12, 24, 48, 96), (3, 4.5, 6, 8)]
        if name == "pet"
        else [(1, 2, 4, 8, 16), (0, 1.5, 2.5, 3.5, 5)]
    )
    return tuned(group, name, separate(name), *axes)


def bowsher(strength, neighbours, symmetric):
    settings = {"strength": strength, "neighbours": neighbours, "symmetric": symmetric}
    return lambda case: case.only("pet").run("bowsher", settings, None, ["t1"])


def tv(strength):
    return lambda case: case.only("t1").run("tv", {"strength": strength}, {"iterations": 40})


def mutual(strength):
    return cache_by_case(lambda case: case.run("mutual-quadratic", {"strength": strength}))


def cache_by_case(method):
    """A joint run gives both channels at once."""
    done = {}

    def cached(case):
        if (key := tuple(each.channel for each in case.scans.values())) not in done:
            done[key] = method(case)
        return done[key]

    return cached


def table(title, rows):
    heading = ["Method", *next(iter(rows.values()))]
    print(f"\n{title}\n\n| {' | '.join(heading)} |\n{'|---' * len(heading)}|")
    for label, row in rows.items():
        print(f"| {label} | {' | '.join(f'{value:.1f}' for value in row.values())} |", flush=True)


def fbsem_paper():
    tuning, test = cases(TUNING, 1e6), cases(TEST, 1e6)
    methods = {
        "OSEM, filtered": tuned_separate(tuning, "pet"),
        "Bowsher": tuned(tuning, "pet", bowsher, (0.25, 0.5, 1, 2, 4), (2, 3, 4), (True, False)),
    }
    for prior, guides in product(("unet-denoiser", "fbsem-net"), ([], ["t1"])):
        label = f"{prior}, {'guided' if guides else 'PET alone'}"
        methods[label] = lambda case, p=prior, g=guides: case.run(p, guides=g)
    table("A million counts", {label: scores(test, each, "pet") for label, each in methods.items()})


def variant(out, label):
    folder, start = (
        out / label.replace(", ", "-").replace(" ", "-"),
        petmr.get_prior("joint-unet").shipped,
    )
    settings = FINE_TUNING | VARIANTS[label] | {"initial": start}
    return petmr.train("joint-unet", [labels(head) for head in range(1, 15)], folder, settings)


def network(weights, label):
    guides = ["pet", "t1"] * (label == "guided")
    return cache_by_case(lambda case: case.run("joint-unet", {"weights": weights}, None, guides))


def joint_paper(out):
    networks = {"joint, shipped": network(None, "joint")}
    networks |= {label: network(variant(out, label), label) for label in VARIANTS}
    osem = cache_by_case(tuned_separate(cases(TUNING, 5e5), "pet"))
    rows, at_four = {"pet": {}, "t1": {}}, {}
    for acceleration in (1, 4, 8):
        tuning, test = cases(TUNING, 5e5, acceleration), cases(TEST, 5e5, acceleration)
        candidates = cache(mutual)
        for name in rows:
            methods = {
                "separate": osem if name == "pet" else tuned_separate(tuning, name),
                "mutual-quadratic": tuned(tuning, name, candidates, [2.0**n for n in range(-1, 7)]),
                **(
                    {"tv": tuned(tuning, name, tv, [2.0**n for n in range(-1, 6)])}
                    if name == "t1"
                    else {}
                ),
                **networks,
            }
            del methods["joint, MR loss" if name == "pet" else "joint, PET loss"]
            for label, method in methods.items():
                found = scores(test, method, name)
                row = {
                    f"{key}, R = {acceleration}": found[key] for key in ("NRMSE", "lesion NRMSE")
                }
                rows[name].setdefault(label, {}).update(row)
            at_four |= methods if (name, acceleration) == ("pet", 4) else {}
    for name, each in rows.items():
        table(f"{name}, at 500,000 counts", each)
    bias_against_noise(at_four)


def bias_against_noise(methods):
    """The paper's equations 8 and 9, for PET at R = 4. The bias is freed of the noise."""
    for mm in (2, 8):
        methods[f"OSEM, 12 passes, {mm} mm"] = separate("pet")(12, mm)
    for strength in (0.1, 0.3):
        settings = {"strength": {"pet": strength}}
        methods[f"shipped, strength {strength}"] = lambda case, s=settings: case.run(
            "joint-unet", s
        )
    draws = [cases(TEST[:1], 5e5, 4, seed)[0] for seed in range(DRAWS)]
    truth, rows = draws[0].scans["pet"].truth, {}
    wanted = truth.image.array[truth.mask]
    for label, method in methods.items():
        images = np.array([method(case)["pet"][truth.mask] for case in draws])
        variance = images.var(axis=0, ddof=1).sum() / (wanted @ wanted)
        error = np.sum((images.mean(axis=0) - wanted) ** 2) / (wanted @ wanted)
        rows[label] = {
            "bias": 100 * np.sqrt(error - variance / DRAWS),
            "noise": 100 * np.sqrt(variance),
        }
    table(f"PET bias and noise over {DRAWS} draws of one slice", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", choices=["fbsem", "joint"])
    parser.add_argument("out", type=Path, nargs="?", default=Path("variants"))
    arguments = parser.parse_args()
    fbsem_paper() if arguments.paper == "fbsem" else joint_paper(arguments.out)
