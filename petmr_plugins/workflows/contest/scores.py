"""How far an image is from the truth."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, located
from ...maths.grid import Grid
from ...maths.image import Image
from ...maths.resampling import resample
from ...model.result import Result
from ...model.study import Study
from ...plugins.files import read_image
from ..simulation.phantom import LESION_OF, Tissue

_TRUTH = "truth"
_REGIONS = (Tissue.GREY, Tissue.WHITE, Tissue.BODY, *LESION_OF.values())
_SSIM_WIDTH = 7


@dataclass(frozen=True)
class Truth:
    """One channel's true image, and the regions over which it is scored."""

    image: Image
    regions: dict[str, Array]
    follows_channel: bool = False
    """Whether it lies where the channel's files put it, and not in the study's frame."""

    @property
    def mask(self) -> Array:
        return np.logical_or.reduce(list(self.regions.values()))

    def shares_unit(self, image: Image) -> bool:
        return self.image.unit in ("", image.unit)

    def comparable(self, image: Image, modality: str) -> Array:
        """The magnitude on the truth's grid. MR has no absolute scale, so it gets the best one."""
        values = resample(image.magnitude(), self.image.grid).array
        if modality == "mr" or not self.shares_unit(image):
            found, wanted = (
                each[self.mask].astype(np.float64) for each in (values, self.image.array)
            )
            values = values * np.float32(found @ wanted / (found @ found or 1))
        return values

    def scores(self, values: Array) -> dict[str, float]:
        """Of a `comparable` image, over all regions together; and each region's relative bias."""
        from skimage.metrics import structural_similarity

        mask, truth = self.mask, self.image.array
        wanted = truth[mask].astype(np.float64)
        error = max(float(np.sqrt(np.mean((values[mask] - wanted) ** 2))), 1e-12 * wanted.max())
        nrmse = error / float(np.sqrt(np.mean(wanted**2)))
        # SSIM is taken in 3D, unless an axis is thinner than its window.
        thin = int(np.argmin(truth.shape))
        _, similarity = structural_similarity(
            truth / wanted.max(),
            values / wanted.max(),
            data_range=1,
            full=True,
            channel_axis=thin if truth.shape[thin] < _SSIM_WIDTH else None,
        )
        return {
            "nrmse": nrmse,
            "psnr_db": 20 * math.log10(wanted.max() / error),
            "ssim": float(similarity[mask].mean()),
            "ser_db": -20 * math.log10(nrmse),
            **{
                f"bias_{name}": float(values[region].sum(dtype=float) / total - 1)
                for name, region in self.regions.items()
                if (total := truth[region].sum(dtype=float)) > 0
            },
        }


def truth_files(study_file: Path) -> list[Path]:
    return sorted(study_file.with_name(_TRUTH).glob("*.nii.gz"))


def load_truths(study_file: Path, channels: Iterable[str]) -> dict[str, Truth]:
    """Those beside it: ``<channel>.nii.gz``, with ``tissues.nii.gz`` for the regions."""
    folder = study_file.with_name(_TRUTH)
    truths, is_misaligned = {}, any(folder.glob("tissues.*.nii.gz"))
    for name in channels:
        if not (path := folder / f"{name}.nii.gz").exists():
            continue
        image = read_image(path).magnitude()
        regions = {"body": image.array > image.intensity / 10}
        for tissues in (folder / f"tissues.{name}.nii.gz", folder / "tissues.nii.gz"):
            if tissues.exists():
                regions = regions_on(read_image(tissues), image.grid)
                break
        truth = Truth(image, regions, is_misaligned)
        with located(path):
            if not (
                any(region.any() for region in regions.values())
                and np.isfinite(image.array).all()
                and image.array[truth.mask].max() > 0
            ):
                raise InputError("is not finite, or is empty where it is scored. Check the truth.")
            if sorted(image.grid.shape)[1] < _SSIM_WIDTH:
                raise InputError(
                    f"is too small to score. It needs {_SSIM_WIDTH} voxels along two axes."
                )
        truths[name] = truth
    return truths


def placed(truths: dict[str, Truth], study: Study) -> dict[str, Truth]:
    """The truths of a misaligned study go along when its channels are placed or aligned."""
    moved = dict(truths)
    for name, truth in truths.items():
        if truth.follows_channel:
            table = study.source.channels[name]
            grid = truth.image.grid.shifted(table["offset_mm"])
            grid = grid.moved(table["transform"] or np.eye(4))
            grid = grid.moved(study.source.moves.get(f"channels.{name}", np.eye(4)))
            moved[name] = replace(truth, image=replace(truth.image, grid=grid))
    return moved


def unit_notes(result: Result, truths: dict[str, Truth]) -> list[str]:
    return [
        f"The truth of {name} is in {truth.image.unit} and the image is not, so the image gets "
        "the best global scale, which hides its overall bias. Give a calibration_factor."
        for name, truth in truths.items()
        if result.record["channels"][name]["modality"] == "pet"
        and not truth.shares_unit(result[name])
    ]


def score_result(result: Result, truths: dict[str, Truth]) -> dict[str, dict[str, float]]:
    """By channel: the scores if it has a truth, and always the fit to the data and the time."""
    scores, last = {}, result.history[-1]
    for name, image in result.items():
        truth, channel = truths.get(name), result.record["channels"][name]
        scores[name] = truth.scores(truth.comparable(image, channel["modality"])) if truth else {}
        scores[name]["deviance"] = 2 * last.misfit[name] / channel["measurements"]
        scores[name]["seconds"] = last.seconds
    return scores


def regions_on(tissues: Image, grid: Grid) -> dict[str, Array]:
    """Those that reach `grid`, by each voxel's nearest label."""
    from scipy.ndimage import affine_transform

    to_labels = np.linalg.solve(tissues.grid.affine, grid.affine)
    labels = affine_transform(
        tissues.array, to_labels, output_shape=grid.shape, order=0, mode="grid-constant"
    )
    return {each.name.lower(): region for each in _REGIONS if (region := labels == each).any()}
