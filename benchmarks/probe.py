"""The probe's figures beside those of simulations whose truth holds the same lesions.

PETMR_TEST_DATA=... python benchmarks/probe.py [PRIOR...]

A slice each of heads 15 to 19 has a million counts, and eight coils at acceleration 4. The
simulation draws an 11 mm lesion on a finer grid, and is reconstructed with and without it. The
probe gets the study without lesions, and is told the same place, size and contrast. One draw of
the noise moves a simulated recovery by 5 points, so figures are means over several. The label maps
are SynthSeg's (Billot et al., Apache-2.0).
"""

import sys
from itertools import product

import numpy as np

import petmr_plugins as petmr
from learned_papers import anatomy, table
from vae_paper import TEST, case, last, lesion_figures, study_of

DRAWS = list(product(TEST, range(4)))


def probed(prior, place, seed):
    whole, row = case(place, "clinical", seed=seed), {}
    for name, other in (("pet", "t1"), ("t1", "pet")):
        bare = case(place, "clinical", name, seed)
        channel, truth = bare.scans[name]
        pilot, places = np.abs(channel.pilot()), whole.scans[name].truth
        # MR has no absolute scale, so the contrast is taken in the truth's.
        scale = (
            truth.comparable(petmr.Image(pilot, channel.grid, channel.unit), channel.modality).sum()
            / pilot.sum()
        )
        added = np.max(places.image.array - truth.image.array)
        settings = {
            "sizes_mm": 11,
            "contrasts": float(added / scale / channel.intensity),
            "centres_mm": [anatomy(*place).lesions[name][0].tolist()],
        }
        found = petmr.probe(study_of(bare), prior, None, settings).record["channels"][name]
        (result,) = found["results"][prior]
        row[f"{name} lesion recovered"] = 100 * result["recovered"]
        row[f"its cross-talk in {other}"] = 100 * result["cross_talk"][other]
    return row


if __name__ == "__main__":
    rows = {}
    for prior in sys.argv[1:] or ("none", "mutual-quadratic"):
        for label, found in (
            ("simulation", [lesion_figures(last(prior), at, "clinical", n) for at, n in DRAWS]),
            ("probe", [probed(prior, *draw) for draw in DRAWS]),
        ):
            rows[f"{prior}, {label}"] = {key: np.mean([r[key] for r in found]) for key in found[0]}
    table("In percent, as means over the heads", rows)
