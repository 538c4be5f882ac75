"""What the defaults of the quadratic priors trade, on simulated heads that no score uses.

PETMR_TEST_DATA=... python benchmarks/defaults.py [--priors quadratic,mutual-quadratic]

Each row changes one setting. Errors are NRMSE relative to `none`, averaged over the protocols.
"""

import argparse

import numpy as np

import petmr_plugins as petmr
from heads import Protocol, Simulation, simulate
from petmr_quadratic import tuning

PROTOCOLS = (
    Protocol(1),
    Protocol(2, counts_per_mm=5e4, mr_snr=6, acceleration=4, spokes=32),
    Protocol(3, counts_per_mm=1.2e6, mr_snr=50, spokes=24),
    Protocol(4, coarseness=2, mr_snr=30, acceleration=4, spokes=16, slab_mm=72),
)
CHANGES = {
    "quadratic": [{}, {"strength": 0.5}, {"strength": 2}],
    "mutual-quadratic": [
        {},
        {"strength": 0.5},
        {"strength": 2},
        {"sigma": 0.7},
        {"sigma": 1.4},
        {"floor": 0},
        {"guided_by": "self"},
        {"neighbourhood": 5},
    ],
}


def scores(simulation: Simulation, prior: str, change: dict) -> list[float]:
    channels = simulation.study.channels
    if "sigma" in change:  # here a factor on the derived value
        change = {
            "sigma": {n: change["sigma"] * tuning.channel_sigma(c) for n, c in channels.items()}
        }
    if prior == "mutual-quadratic":  # so that each image acts on its own
        change = change | {"confirmation": 0}
    result = petmr.reconstruct(simulation.study, petmr.get_prior(prior, change))
    by_channel = [simulation.score(name, image.array) for name, image in result.items()]
    pet = by_channel[0]
    return [*(score["nrmse"] for score in by_channel), pet["pet_lesion"], pet["t1_lesion"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--priors", default=",".join(CHANGES))
    priors = parser.parse_args().priors.split(",")
    simulations = [simulate(protocol) for protocol in PROTOCOLS]
    baseline = np.array([scores(simulation, "none", {}) for simulation in simulations])
    print("| Prior | Change | PET | T1 | T2 | PET lesions | PET at T1 lesions |")
    print("|---|---|---|---|---|---|---|")
    for prior, change in [("none", {}), *((p, c) for p in priors for c in CHANGES[p])]:
        rows = np.array(
            [scores(s, prior, change) for s in simulations] if prior != "none" else baseline
        )
        rows[:, :3] /= baseline[:, :3]
        figures = " | ".join(f"{value:.2f}" for value in rows.mean(axis=0))
        label = ", ".join(f"{key} {value}" for key, value in change.items())
        print(f"| `{prior}` | {label} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
