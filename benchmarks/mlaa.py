"""The bias that a μ-map with no skull causes, and what ``examples/petmr-mlaa`` leaves of it.

The label maps are those of SynthSeg (Billot et al., Apache-2.0), in ``brain_labels`` under
``PETMR_TEST_DATA``. The example's settings were chosen on the phantom and on other heads than
these. ``patient`` is ``patient_study``, from another simulator, and runs if named.
"""

import argparse
import dataclasses
import os
import runpy
import tempfile
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage

import petmr_plugins as petmr

EXAMPLE = Path(__file__).parents[1] / "examples/petmr-mlaa/petmr_mlaa.py"
MLAA = runpy.run_path(str(EXAMPLE))["Mlaa"]()
FIXED_MU = petmr.get_solver(
    "reweighted", {"iterations": MLAA.iterations, "pet_passes": MLAA.steps, "momentum": 0}
)
HEIGHTS_MM = {6: 0, 7: 15, 8: 30, 9: 45}  # of each head's slice
SEEDS = (1, 2, 3)
VOLUME_HEAD = 16
VOLUME_VOXELS_MM = {"pet": 3, "t1": 2}  # coarser than the default, to save time
SKULL_LABELS, FLUID_LABEL, GREY_TISSUE = (515, 516), 506, 2
OUTER_CORTEX_MM = 25  # under the skin

Biases = dict[str, np.ndarray]


def data_folder() -> Path:
    return Path(os.environ["PETMR_TEST_DATA"])


def labels(head: int) -> Path:
    return data_folder() / f"brain_labels/training_seg_{head:02}.nii.gz"


def boneless_labels(head: int, folder: Path) -> Path:
    """Fluid takes the skull's place, so the images still look as if there were one."""
    image = nibabel.load(labels(head))
    array = np.asarray(image.dataobj)
    array = np.where(np.isin(array, SKULL_LABELS), FLUID_LABEL, array).astype(np.int16)
    nibabel.save(nibabel.Nifti1Image(array, image.affine), path := folder / "boneless.nii")
    return path


def simulate(folder: Path, labels: Path, **settings: object) -> Path:
    table = {"labels": str(labels), "channels": ["pet", "t1"], **settings}
    return petmr.simulate(folder / "head", table, overwrite=True)


def biases(study_file: Path, boneless: bool = False, save: Path | None = None) -> Biases:
    """Each method's bias against the truth, in percent: in the outer cortex, and in all grey."""
    study = petmr.load_study(study_file, channels=["pet", "t1"])
    pet, t1 = study.channels["pet"], study.channels["t1"]
    true_mu = pet.parts.mu_map
    soft_tissue = np.median(true_mu.array[true_mu.array > 0.05])
    dixon_mu = dataclasses.replace(true_mu, array=np.minimum(true_mu.array, soft_tissue))
    dixon = pet.with_parts(mu_map=dixon_mu)
    # As a guide, the T1 gives the same skull as it does as a channel, in less time.
    guides = {"t1": petmr.Image(abs(t1.pilot()), t1.grid)}
    runs = {"true μ-map": (pet, {}, FIXED_MU), "mlaa from the true μ-map": (pet, guides, MLAA)}
    if not boneless:
        runs["no skull"] = (dixon, {}, FIXED_MU)
        runs["mlaa"] = (dixon, guides, MLAA)
        runs["mlaa without MR"] = (dixon, {}, MLAA)

    truth = petmr.resample(petmr.read(study_file.parent / "truth/pet.nii.gz"), pet.grid).array
    tissues = petmr.read(study_file.parent / "truth/tissues.nii.gz")
    grey = petmr.Image(np.float32(tissues.array == GREY_TISSUE), tissues.grid)
    grey = petmr.resample(grey, pet.grid).array > 0.5
    head = petmr.resample(true_mu, pet.grid).array > soft_tissue / 2
    head = np.array([ndimage.binary_fill_holes(plane) for plane in head])
    outer = grey & (ndimage.distance_transform_edt(head, pet.grid.voxel_size_mm) < OUTER_CORTEX_MM)

    found = {}
    for method, (channel, anatomy, solver) in runs.items():
        result = petmr.reconstruct(petmr.Study({"pet": channel}, anatomy), "quadratic", solver)
        ratios = [result["pet"].array[each].mean() / truth[each].mean() for each in (outer, grey)]
        found[method] = 100 * (np.array(ratios) - 1)
        if save:
            result.save(save / method.replace(" ", "-"), overwrite=True)
    return found


def slices(
    folder: Path, seeds: tuple[int, ...], counts: int = 1_000_000, boneless: bool = False
) -> list[Biases]:
    cases = []
    for head, height in HEIGHTS_MM.items():
        anatomy = boneless_labels(head, folder) if boneless else labels(head)
        for seed in seeds:
            settings = {"dimensions": 2, "height_mm": height, "seed": 10 * head + seed}
            cases.append(biases(simulate(folder, anatomy, counts=counts, **settings), boneless))
    return cases


def report(title: str, cases: list[Biases]) -> None:
    """The mean bias against the truth; and against the image that the true μ-map gives."""
    print(f"\n{title:28}{'against the truth':>18}   against the true μ-map (least, most)")
    print(f"{'':28}{'outer':>9}{'grey':>9}   {'outer':24}{'grey':24}halved")
    table = {method: np.array([case[method] for case in cases]) for method in cases[0]}
    caused = {m: 100 * ((100 + table[m]) / (100 + table["true μ-map"]) - 1) for m in table}
    for method, bias in caused.items():
        line = f"{method:28}" + "".join(f"{each:+8.1f}%" for each in table[method].mean(0)) + "   "
        for region in bias.T if method != "true μ-map" else ():
            line += f"{region.mean():+.1f}% ({region.min():+.1f}, {region.max():+.1f})".ljust(24)
        if method in ("mlaa", "mlaa without MR"):
            halved = (abs(bias) <= abs(caused["no skull"]) / 2).all(axis=1)
            line += f"{halved.sum()} of {len(cases)}"
        print(line.rstrip(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="some of slices, volume and patient")
    parser.add_argument("--save", type=Path, help="a folder for the results in 3D")
    options = parser.parse_args()
    parts = options.parts or ["slices", "volume"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "slices" in parts:
            report("slices", slices(folder, SEEDS))
            report("slices, 40 million counts", slices(folder, SEEDS[:1], counts=40_000_000))
            report("slices, boneless head", slices(folder, SEEDS[:1], boneless=True))
        if "volume" in parts:
            study_file = simulate(folder, labels(VOLUME_HEAD), voxel_mm=VOLUME_VOXELS_MM)
            report("volume", [biases(study_file, save=options.save and options.save / "volume")])
            anatomy = boneless_labels(VOLUME_HEAD, folder)
            study_file = simulate(folder, anatomy, voxel_mm=VOLUME_VOXELS_MM)
            report("volume, boneless head", [biases(study_file, boneless=True)])
    if "patient" in parts:
        study_file = data_folder() / "patient_study/study.toml"
        report("patient", [biases(study_file, save=options.save and options.save / "patient")])


if __name__ == "__main__":
    main()
