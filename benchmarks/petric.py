"""How soon SVRG with the relative difference prior meets PETRIC's thresholds, on brain_study.

PETMR_TEST_DATA=... python benchmarks/petric.py REFERENCE.npy [--reference-iterations N]

The reference is a long L-BFGS-B run, kept in that file. An image has converged when its RMSE to the
reference, over the head and over the background (deep white matter), is within 1% of the
background's mean, and each region's mean within 0.5% of that.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_erosion, binary_fill_holes

import petmr_plugins as petmr
from petmr_plugins.workflows.contest.scores import load_truths

PILOT_PASSES = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--reference-iterations", type=int, default=150)
    parser.add_argument("--iterations", type=int, default=8)
    parser.add_argument(
        "--study", type=Path, default=Path(os.environ.get("PETMR_TEST_DATA", "")) / "brain_study"
    )
    arguments = parser.parse_args()
    study = petmr.load_study(arguments.study / "study.toml", channels=["pet"])
    truth = load_truths(arguments.study / "study.toml", ["pet"])["pet"]
    head = binary_fill_holes(truth.image.array > 0.02 * truth.image.intensity)
    background = binary_erosion(truth.regions["white"])

    def errors(image: np.ndarray, reference: np.ndarray) -> tuple[float, float, float]:
        error = (image - reference) / reference[background].mean()
        whole, deep = (np.sqrt(np.mean(error[mask] ** 2)) for mask in (head, background))
        return whole, deep, max(abs(error[region].mean()) for region in truth.regions.values())

    if not arguments.reference.exists():
        count, kept = arguments.reference_iterations, {}
        solver = petmr.get_solver("lbfgsb", {"iterations": count})
        keep = [
            lambda state, progress: kept.setdefault(
                progress.iteration > 0.8 * count, state.images["pet"]
            )
        ]
        result = petmr.reconstruct(study, "rdp", solver, observers=keep)
        np.save(arguments.reference, result["pet"].array)
        print(f"Reference: NRMSE to the truth {truth.scores(result['pet'].array)['nrmse']:.4f}.")
        drift = errors(kept[True], result["pet"].array)[0]
        print(
            f"Reference: objective {result.history[-1].objective:.1f}; "
            f"its last fifth moved it by {drift:.2%}."
        )
    reference = np.load(arguments.reference)

    def report(state: petmr.State, progress: petmr.Progress) -> None:
        whole, deep, regions = errors(state.images["pet"], reference)
        passes = progress.iteration + (progress.iteration + 1) // 2
        print(
            f"{passes} passes (and {PILOT_PASSES} for the OSEM start): "
            f"head {whole:.2%}, background {deep:.2%}, regions {regions:.2%}, "
            f"objective {progress.objective:.1f}"
            + (", converged" if max(whole, deep) <= 0.01 and regions <= 0.005 else ""),
            flush=True,
        )

    petmr.reconstruct(
        study,
        "rdp",
        petmr.get_solver("svrg", {"iterations": arguments.iterations}),
        observers=[report],
    )


if __name__ == "__main__":
    main()
