"""How near `petmr init` and a reconstruction come to the reference of folders in PETRIC's layout.

python benchmarks/petric_optimum.py FOLDER ... [--backends drafted,native,stir]

petric_folders.py makes such folders. The errors are the challenge's, over the background's mean:
the RMSE in the whole object and in the background, which must be within 1%, and the worst error of
another region's mean, within 0.5%. The images are compared as STIR's files, voxel by voxel.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.workflows.drafting.job import draft_study

THRESHOLDS = np.array([0.01, 0.01, 0.005])


def measure(folder: Path, backend: str, scratch: Path) -> str:
    reference = petmr.read(path := folder / "PETRIC" / "reference_image.hv").array
    regions = {p.stem[4:]: petmr.read(p).array != 0 for p in folder.glob("PETRIC/VOI_*.hv")}
    whole, background = regions.pop("whole_object"), regions.pop("background")

    def errors(image: petmr.Image) -> np.ndarray:
        petmr.write(image, scratch / "image.hv", overwrite=True, options={"stir_scale": True})
        error = (petmr.read(scratch / "image.hv").array - reference) / reference[background].mean()
        means = [abs(error[region].mean()) for region in regions.values()]
        return np.array(
            [*(np.sqrt(np.mean(error[m] ** 2)) for m in (whole, background)), max(means)]
        )

    draft_study(folder, file := scratch / "study.toml", scan=None, overwrite=True)
    if backend != "drafted":
        head, _, rest = file.read_text().partition("backend = ")
        file.write_text(f'{head}backend = "{backend}"\n' + rest.partition("\n")[2])
    study, found = petmr.load_study(file), []
    channel = study.channels["pet"]
    there = petmr.read(path, {"patient_position": channel.geometry.patient_position}).grid
    assert np.allclose(channel.grid.corners_mm, there.corners_mm, atol=0.02), "it lies elsewhere"

    def score(state: petmr.State, progress: petmr.Progress) -> None:
        found.append(errors(petmr.Image(state.images["pet"], channel.grid, channel.unit)))

    petmr.reconstruct(study, observers=[score])
    outside = [n for n, each in enumerate(found, 1) if (each > THRESHOLDS).any()]
    since = max(outside, default=0) + 1
    verdict = f"within from iteration {since}" if since <= len(found) else "NOT within"
    used = study.source.channels["pet"]["backend"]
    return f"{used}: {', '.join(f'{each:.3%}' for each in found[-1])}; {verdict}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--backends", default="drafted")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", petmr.PetmrWarning)  # of the patient's position, and the bed
    for folder in arguments.folders:
        for backend in arguments.backends.split(","):
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    said = measure(folder, backend, Path(scratch))
                except petmr.InputError as error:
                    said = f"{backend}: {error}"
            print(f"{folder.name}, {said}", flush=True)


if __name__ == "__main__":
    main()
