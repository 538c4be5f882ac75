"""Automatic strengths beside the best ones that the truth can find.

PETMR_TEST_DATA=... python benchmarks/auto_strength.py [--heads N...] [--priors NAME...]

Each head gives four studies of one slice, with 100,000 to ten million counts, eight coils and
accelerations of 2 to 8. The best strength is sought for each channel on a grid of factors of 2.
The method was developed on heads 3, 4 and 16. The label maps are SynthSeg's (Billot et al.,
Apache-2.0).
"""

import argparse
import time
import warnings
from itertools import product

import numpy as np

import petmr_plugins as petmr
from learned_papers import cases

CONDITIONS = ((1e5, 4), (5e5, 8), (2e6, 6), (1e7, 2))
GRID = [2.0**n for n in range(-3, 5)]


def run(case, prior, strength):
    """Each channel's NRMSE, the strengths, and the time with the pilot images."""
    fresh = {
        name: petmr.Channel(c.grid, c.operator, c.data, c.noise)
        for name, (c, _) in case.scans.items()
    }
    started = time.process_time()
    result = petmr.reconstruct(petmr.Study(fresh), petmr.get_prior(prior, {"strength": strength}))
    seconds = time.process_time() - started
    errors = [
        truth.scores(truth.comparable(result[name], channel.modality))["nrmse"]
        for name, (channel, truth) in case.scans.items()
    ]
    return np.array(errors), result.record["settings"]["prior"]["strength"], seconds


def compare(prior, heads):
    rows = []
    for head, (counts, acceleration) in product(heads, CONDITIONS):
        (case,) = cases([(head, 0)], counts, acceleration)
        errors, _, times = zip(*(run(case, prior, strength) for strength in GRID), strict=True)
        found, chosen, seconds = run(case, prior, "auto")
        best, usual = np.min(errors, axis=0), errors[GRID.index(1)]
        rows.append([*(found / best - 1), *(usual / best - 1), seconds / np.median(times)])
        print(
            f"  {prior}, head {head}, {counts:.0e} counts, R = {acceleration}: chose {chosen}, "
            f"best {np.take(GRID, np.argmin(errors, axis=0))}; {np.round(rows[-1], 3)}",
            flush=True,
        )
    means, worst = np.mean(rows, axis=0), np.max(rows, axis=0)
    cells = [f"{mean:+.1%}, {most:+.1%}" for mean, most in zip(means[:4], worst, strict=False)]
    return f"| `{prior}` | {' | '.join(cells)} | {means[4]:.1f}, {worst[4]:.1f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", type=int, nargs="+", default=[10, 11, 12])
    parser.add_argument("--priors", nargs="+", default=["mutual-quadratic", "tv", "bowsher"])
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "the best trial strength")
    lines = [compare(prior, arguments.heads) for prior in arguments.priors]
    print("\nNRMSE above the best: mean, worst\n")
    print("| Prior | Auto, PET | T1 | Default, PET | T1 | Plain runs |\n" + "|---" * 6 + "|")
    print("\n".join(lines))
