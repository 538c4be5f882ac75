"""What the check of a PET model says of each study as it is, and with one input made wrong.

python benchmarks/model_check.py STUDY.toml [STUDY.toml ...]
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import petmr_plugins as petmr


def faults(parts: petmr.PetParts) -> Iterator[tuple[str, dict[str, Any]]]:
    norm, mu_map, scanner = parts.efficiencies, parts.mu_map, parts.geometry.scanner
    yield "as it is", {}
    yield "no μ-map", {"mu_map": None}
    for label, factor in (("in 1/mm", 0.1), ("twice too dense", 2)):
        yield f"μ-map {label}", {"mu_map": replace(mu_map, array=factor * mu_map.array)}
    yield "no norm", {"efficiencies": None}
    yield "inverted norm", {"efficiencies": np.where(norm > 0, 1 / norm.clip(1e-9), 0)}
    # Turned by whole blocks, a norm keeps its gaps and its geometry, and has other crystals.
    yield "another scanner's crystals", {"efficiencies": np.roll(norm, 18, axis=0)}
    pairs, even = (
        petmr.CrystalPairs(parts.geometry),
        np.ones((scanner.rings, scanner.detectors_per_ring)),
    )
    drifted = pairs.products(np.random.default_rng(0).normal(even, 0.02))
    yield "crystals 2% off", {"efficiencies": norm * drifted / pairs.products(even).clip(1e-9)}
    name = "scatter" if parts.background is None else "background"
    yield f"twice the {name}", {name: 2 * getattr(parts, name)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+")
    solver = petmr.get_solver("separate", {"iterations": 1})
    for path in parser.parse_args().studies:
        channel = petmr.load_study(path, channels=["pet"]).channels["pet"]
        print(path)
        for label, changes in faults(channel.parts):
            study = petmr.Study({"pet": channel.with_parts(**changes)})
            with warnings.catch_warnings(action="ignore"):
                said = petmr.reconstruct(study, "none", solver).record["warnings"]
            print(f"  {label}: {' '.join(said) or 'quiet'}", flush=True)


if __name__ == "__main__":
    main()
