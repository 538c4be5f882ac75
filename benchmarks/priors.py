"""Every prior on its defaults, on one study: error, lesion recovery, cross-talk and time.

PETMR_TEST_DATA=... python benchmarks/priors.py [PRIOR...]

The study is a 30 mm slab of a head that no default and no network has seen, with ``petmr
simulate``'s PET, T1 and T2. Cross-talk is the probe's, from its usual lesions in T1 into PET. The
label map is SynthSeg's (Billot et al., Apache-2.0).
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from learned_papers import labels
from petmr_plugins.workflows.contest.scores import load_truths, score_result
from petmr_plugins.workflows.probing.lesions import with_lesions
from petmr_plugins.workflows.probing.measures import lesion_rows
from petmr_plugins.workflows.probing.run import lesions_for
from petmr_plugins.workflows.probing.settings import Probing

PRIORS = ["none", "quadratic", "rdp", "tv", "tgv", "support", "joint-tv", "pls", "bowsher"]
PRIORS += ["kernel-em", "mutual-quadratic", "vae", "joint-unet", "unet-denoiser", "fbsem-net"]


def magnitudes(result):
    return {name: np.abs(image.array) for name, image in result.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", petmr.PetmrWarning)
    with tempfile.TemporaryDirectory() as folder:
        petmr.simulate(
            folder, {"labels": labels(18), "slab_mm": 30, "lesions": {"pet": 3, "t1": 3}}
        )
        study = petmr.load_study(Path(folder, "study.toml"))
        truths = load_truths(Path(folder, "study.toml"), study.channels)
    lesions = lesions_for(study, Probing())["t1"]
    altered = with_lesions(study.channels["t1"], lesions, np.random.default_rng(0))
    probed = replace(study, channels={**study.channels, "t1": altered})
    print(
        "| Prior | PET | T1 | T2 | PET lesions | T1 lesions | Cross-talk | Seconds |\n"
        + "|---" * 8
        + "|"
    )
    for prior in sys.argv[1:] or PRIORS:
        after = petmr.reconstruct(probed, prior)  # first, so that the timed run compiles nothing
        before = petmr.reconstruct(study, prior)
        scores = score_result(before, truths)
        rows = lesion_rows(study, "t1", lesions, magnitudes(before), magnitudes(after))
        leaks = [100 * row["cross_talk"]["pet"] for row in rows]
        cells = [
            *(f"{scores[name]['nrmse']:.3f}" for name in ("pet", "t1", "t2")),
            *(f"{1 + scores[name][f'bias_{name}_lesion']:.0%}" for name in ("pet", "t1")),
            f"{np.mean(leaks):.1f}%, {max(leaks):.1f}%",
            f"{before.history[-1].seconds:.0f}",
        ]
        print(f"| `{prior}` | {' | '.join(cells)} |", flush=True)
