"""The comparison of Gautier et al. (2024) on slices of unseen heads, with the soft constraint.

PETMR_TEST_DATA=... python benchmarks/vae_paper.py train OUT [MODEL...]
PETMR_TEST_DATA=... python benchmarks/vae_paper.py compare OUT [CONDITION...] [--groups ...]
PETMR_TEST_DATA=... python benchmarks/vae_paper.py lesions OUT

All networks learn from heads 1 to 14, and are kept in OUT. In each condition, every method with
an entry in `AXES` is tuned against the truth on heads 13 and 14; the others run on their
defaults. All are scored on a slice each of heads 15 to 19. ``lesions`` also times the default, and
draws OUT/vae.png. The label maps are SynthSeg's (Billot et al., Apache-2.0).
"""

import argparse
import time
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from skimage.metrics import structural_similarity

import petmr_plugins as petmr
from learned_papers import TUNING, Case, labels, scan, table
from petmr_plugins.output.report import figures
from petmr_plugins.output.report.views import body_points, views_of

TEST = [(15, 0), (16, 20), (17, 0), (18, 20), (19, 0)]
BACKGROUND = {"scatter": 0.2, "randoms": 0.1}
RADIAL = {"coils": 1, "sampling": "radial", "snr": 20}
CONDITIONS = {
    "1e5-10": (1e5, RADIAL | {"acceleration": 10}),
    "1e5-20": (1e5, RADIAL | {"acceleration": 20}),
    "1e5-40": (1e5, RADIAL | {"acceleration": 40}),
    "1e6-40": (1e6, RADIAL | {"acceleration": 40}),
    "clinical": (1e6, {"coils": 8, "acceleration": 4}),
}
KINDS = ("mono", "joint", "poe", "mmjsd")
PAPER = {"preset": "paper", "draws": 15, "epochs": 12}
BRIEF = {"draws": 15, "epochs": 10, "learning_rate": 0.006}
VAES = {f"paper-{kind}": PAPER | {"model.kind": kind} for kind in KINDS}
VAES |= {f"brief-{kind}": BRIEF | {"model.kind": kind} for kind in KINDS}
VAES["brief-mmjsd"]["model.beta"] = 0.0025  # its divergence is the larger one for a narrow code
GROUPS = ("baselines", "paper", "brief", "shipped", "tuned")
UNETS = ("unet-denoiser", "joint-unet")


@cache
def trained(out, name):
    if name in VAES:
        return petmr.train("vae", [labels(head) for head in range(1, 15)], out / name, VAES[name])
    settings = {"initial": petmr.get_prior(name).shipped, "epochs": 8, "learning_rate": 1e-3}
    return petmr.train(name, list(training_studies(out)), out / name, settings)


def training_studies(out):
    """The paper's U-Nets are trained for its conditions, so ours are fine-tuned for them."""
    conditions = list(CONDITIONS.values())
    for seed, (head, height_mm) in enumerate(product(range(1, 15), (-5, 20))):
        if not (folder := out / "studies" / f"{head}-{height_mm}").exists():
            counts, mr = conditions[seed % len(conditions)]
            place = {"labels": labels(head), "height_mm": height_mm, "dimensions": 2, "seed": seed}
            rest = {"channels": ["pet", "t1"], "counts": counts, **BACKGROUND, **mr}
            petmr.simulate(folder, place | rest)
        yield folder


def case(place, condition, without=None, seed=0):
    counts, mr = CONDITIONS[condition]
    settings = {"pet": BACKGROUND | {"counts": counts, "seed": seed}, "t1": mr | {"seed": seed}}
    lesions = {name: {"has_lesion": False} if name == without else {} for name in settings}
    return Case(place, {n: scan(place, n, **each, **lesions[n]) for n, each in settings.items()})


def study_of(case):
    return petmr.Study({name: each.channel for name, each in case.scans.items()})


def iterates(case, prior, settings=None, solver=None):
    """The images after each iteration."""
    prior, seen = petmr.get_prior(prior, settings), []
    solver = petmr.get_solver(prior.default_solver, solver)
    petmr.reconstruct(study_of(case), prior, solver, observers=[lambda s, _: seen.append(s.images)])
    return seen


def quality(case, name, array):
    """PSNR and SSIM of the standardised images, over the whole field: the paper's equations."""
    truth, image = (
        (each - each.mean()) / each.std()
        for each in (case.scans[name].truth.image.array[0], np.abs(array[0]).astype(float))
    )
    return (
        20 * np.log10(np.ptp(truth) / np.sqrt(np.mean((image - truth) ** 2))),
        structural_similarity(truth, image, data_range=np.ptp(truth)),
    )


def separate(case, fwhm_mm):
    solver = {"iterations": 80, "subsets": 1, "filter_fwhm_mm": fwhm_mm, "stop_mr_early": False}
    return iterates(case, "none", None, solver)


def tv(case, strength):
    return iterates(case, "tv", {"strength": strength}, {"iterations": 40})


def hard(case, code_weight, weights=None):
    solver = {"constraint": "hard", "code_weight": code_weight}
    return iterates(case, "vae", {"weights": weights, "views": 1}, solver)


def soft(case, strength):
    return iterates(case, "vae", {"strength": strength})


AXES = {
    separate: (0, 2, 4, 6, 9, 13),
    tv: [2.0**n for n in range(-3, 7)],
    hard: (0, 1, 4),
    soft: (0.3, 1, 3),
}


def tuned(method, condition):
    """For each channel, the setting and the iteration with the best mean PSNR."""
    group, best = [case(place, condition) for place in TUNING], {}
    runs = {value: [method(each, value) for each in group] for value in AXES[method]}
    for name in ("pet", "t1"):
        gains = {
            (value, count): sum(
                quality(each, name, run[:count][-1][name])[0]
                for each, run in zip(group, found, strict=True)
            )
            for value, found in runs.items()
            for count in (1, 2, 3, 5, 7, 10, 14, 20, 28, 40, 56, 80)
        }
        best[name] = max(gains, key=gains.get)
    ends = [
        name
        for name, (value, _) in best.items()
        if value and value in AXES[method][:: len(AXES[method]) - 1]
    ]
    print(f"  tuned {method.__name__}: {best}; at an end of its range: {ends}", flush=True)

    def run(case):
        found = {value: method(case, value) for value in {value for value, _ in best.values()}}
        return {name: found[value][:count][-1][name] for name, (value, count) in best.items()}

    return run


def last(*arguments):
    return lambda case: iterates(case, *arguments)[-1]


def as_published(out, kind):
    return last("vae", {"weights": trained(out, f"paper-{kind}")}, {"constraint": "hard"})


def methods_for(out, condition, groups):
    if "baselines" in groups:
        yield "MLEM, CG-SENSE", tuned(separate, condition)
        yield "tv", tuned(tv, condition)
        yield from ((name, last(name, {"weights": trained(out, name)})) for name in UNETS)
    if "paper" in groups:
        yield from ((f"paper's {kind}", as_published(out, kind)) for kind in KINDS)
    if "brief" in groups:
        for kind in KINDS:
            yield f"brief {kind}", last("vae", {"weights": trained(out, f"brief-{kind}")})
    if "shipped" in groups:
        yield "shipped, hard", tuned(hard, condition)
        yield "shipped, no departure", last("vae", None, {"firmness": 1e3})
        yield "shipped, soft", last("vae")
    if "tuned" in groups:
        yield "shipped, soft, tuned", tuned(soft, condition)


def compare(out, condition, groups):
    group = [case(place, condition) for place in TEST]
    print(f"\n{condition}\n\n| Method | PET PSNR, SSIM | T1 PSNR, SSIM |\n|---|---|---|")
    for label, method in methods_for(out, condition, groups):
        found = [[quality(c, n, x) for n, x in method(c).items()] for c in group]
        cells = [f"{psnr:.2f}, {ssim:.3f}" for psnr, ssim in np.mean(found, axis=0)]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def lesion_figures(method, place, condition, seed=0):
    """Each lesion is taken out of its own channel, while the other's data stays the same.

    Recovery is the change in its place over the true one. Cross-talk is the change in the other
    channel, over that channel's true value there.
    """
    whole, row = case(place, condition, seed=seed), {}
    images = method(whole)
    for name, other in (("pet", "t1"), ("t1", "pet")):
        lacking = method(bare := case(place, condition, name, seed))
        (own, true), (own_bare, true_bare), (across, tissue), (across_bare, _) = (
            means(each.scans[channel], found[channel], whole.scans[channel].truth, name)
            for channel in (name, other)
            for each, found in ((whole, images), (bare, lacking))
        )
        row[f"{name} lesion recovered"] = 100 * (own - own_bare) / (true - true_bare)
        row[f"its cross-talk in {other}"] = 100 * abs(across - across_bare) / tissue
    return row


def means(scan, array, places, lesion):
    """Of the image and of its truth, where that lesion lies."""
    channel, truth = scan
    image = truth.comparable(petmr.Image(array, channel.grid, channel.unit), channel.modality)
    return [each[places.regions[f"{lesion}_lesion"]].mean() for each in (image, truth.image.array)]


def lesions(out):
    methods = {
        "none": last("none"),
        "paper's mmjsd": as_published(out, "mmjsd"),
        "shipped, soft": last("vae"),
    }
    for condition in ("clinical", "1e5-20"):
        rows = {}
        for label, method in methods.items():
            found = [lesion_figures(method, place, condition) for place in TEST]
            rows[label] = {key: np.mean([row[key] for row in found]) for key in found[0]}
            rows[label]["worst cross-talk"] = max(
                value for row in found for key, value in row.items() if "cross" in key
            )
        table(f"{condition}, in percent", rows)
    shown = case(TEST[0], "clinical")
    draw(shown, {label: method(shown) for label, method in methods.items()}, out / "vae.png")
    fresh = study_of(case((15, 10), "clinical"))
    started = time.perf_counter()
    petmr.reconstruct(fresh, "vae")
    print(f"\nThe default takes {time.perf_counter() - started:.1f} s for a slice.")


def draw(case, columns, path):
    truths = {name: each.truth.image for name, each in case.scans.items()}
    (view,) = views_of(truths["pet"].grid, body_points(truths.values()), np.zeros(3))
    figure, axes = figures.panels(2, [view] * (len(columns) + 1))
    for row, (name, (channel, truth)) in zip(axes, case.scans.items(), strict=True):
        arrays = {
            label: truth.comparable(
                petmr.Image(images[name], channel.grid, channel.unit), channel.modality
            )
            for label, images in columns.items()
        }
        for ax, (label, array) in zip(
            row, {"truth": truth.image.array, **arrays}.items(), strict=True
        ):
            image, white = petmr.Image(array, channel.grid), figures.white_level(truth.image)
            figures.show(ax, view, image, channel.modality, white, f"{name.upper()}, {label}", 11)
    path.write_bytes(figures.png_of(figure))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["train", "compare", "lesions"])
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=GROUPS)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*is unlike the data")
    if arguments.job == "train":
        for name in arguments.names or [*VAES, *UNETS]:
            trained(arguments.out, name)
    elif arguments.job == "compare":
        for name in arguments.names or CONDITIONS:
            compare(arguments.out, name, arguments.groups)
    else:
        lesions(arguments.out)
