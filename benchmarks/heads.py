"""Simulated PET + T1 + T2 studies of real anatomy, and their scores.

The label maps are those of SynthSeg (Billot et al., Apache-2.0), in ``brain_labels`` under
``PETMR_TEST_DATA``. The tissue values, lesions and acquisitions are made up here.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation import acquisition, trajectories
from petmr_plugins.workflows.simulation.inputs import from_labels
from petmr_plugins.workflows.simulation.phantom import Tissue, picture

LESION_RADIUS_MM = 5.5


@dataclass(frozen=True)
class Protocol:
    head: int
    counts_per_mm: float = 2.5e5
    """Along the axis; a whole head of 160 mm has 40 million at the default."""
    mr_snr: float = 15
    acceleration: float = 6
    spokes: int = 20
    coils: int = 5
    coarseness: float = 1
    """Multiplies all voxel sizes."""
    slab_mm: float = 36
    """Only a slab through the ventricles is simulated, to keep sweeps quick."""


@dataclass(frozen=True)
class Simulation:
    study: petmr.Study
    truth: dict[str, petmr.Image]
    labels: dict[str, np.ndarray]

    def score(self, name: str, array: np.ndarray) -> dict[str, float]:
        """NRMSE over grey and white matter (MR after one global scale), and lesion means."""
        image, truth, labels = np.abs(array), self.truth[name].array, self.labels[name]
        brain = np.isin(labels, (Tissue.GREY, Tissue.WHITE, Tissue.PET_LESION, Tissue.T1_LESION))
        if name != "pet":
            image = image * (image * truth)[brain].sum() / (image**2)[brain].sum()
        return {
            "nrmse": float(np.linalg.norm((image - truth)[brain]) / np.linalg.norm(truth[brain])),
            **{
                key: float(image[labels == label].mean() / truth[labels == label].mean())
                for key, label in (
                    ("pet_lesion", Tissue.PET_LESION),
                    ("t1_lesion", Tissue.T1_LESION),
                )
            },
        }


def tissue_map(head: int) -> petmr.Image:
    """A `Tissue` for each voxel, with the lateral ventricles' level at the isocentre."""
    folder = Path(os.environ["PETMR_TEST_DATA"]) / "brain_labels"
    plain = from_labels(folder / f"training_seg_{head:02}.nii.gz")
    tissues, grid = plain.array, plain.grid
    white = np.nonzero(tissues == Tissue.WHITE)
    depth = petmr.GaussianBlur(grid, 12)(tissues == Tissue.WHITE)[white]
    positions = grid.positions(np.transpose(white))
    depth *= np.abs(positions[:, 2]) < 8
    for label in (Tissue.PET_LESION, Tissue.T1_LESION, Tissue.PET_LESION) * 3:
        distance = np.linalg.norm(positions - positions[np.argmax(depth)], axis=-1)
        tissues[tuple(index[distance <= LESION_RADIUS_MM] for index in white)] = label
        depth[distance < 4 * LESION_RADIUS_MM] = 0
    return petmr.Image(tissues, grid)


def simulate(protocol: Protocol) -> Simulation:
    rng = np.random.default_rng(protocol.head)
    tissues = tissue_map(protocol.head)

    def box(size_mm: tuple, voxel_mm: tuple, directions: np.ndarray) -> petmr.Grid:
        voxel = np.array(voxel_mm) * protocol.coarseness
        shape = tuple(2 * np.rint(np.array(size_mm) / voxel / 2).astype(int))
        return petmr.Grid.centred(shape, voxel, directions=directions)

    mmr, k, slab = petmr.find_scanner("mMR"), protocol.coarseness, protocol.slab_mm
    scanner = replace(
        mmr,
        rings=round(slab / mmr.ring_spacing_mm / k) + 1,
        detectors_per_ring=round(mmr.detectors_per_ring / k / 4) * 4,
        ring_spacing_mm=mmr.ring_spacing_mm * k,
        bin_size_mm=mmr.bin_size_mm * k,
    )
    geometry = petmr.SinogramGeometry.for_scanner(
        scanner, span=5, max_ring_difference=2, view_mashing=2, bins=round(116 / k)
    )
    mu_map, psf_mm = picture(tissues, "mu", geometry.grid()), 4.5 * k
    prompts, background, activity = acquisition.acquire_pet(
        picture(tissues, "pet", geometry.grid()),
        mu_map,
        geometry,
        counts=protocol.counts_per_mm * slab,
        psf_fwhm_mm=psf_mm,
        rng=rng,
    )
    cos, sin = np.cos(0.1), np.sin(0.1)
    t1 = picture(
        tissues, "t1", box((slab, 180, 228), (1.5, 1.5, 1.5), [(0, 0, 1), (-1, 0, 0), (0, 1, 0)])
    )
    t2 = picture(
        tissues,
        "t2",
        box((slab, 228, 228), (3, 1.5, 1.5), [(0, -sin, cos), (0, cos, sin), (1, 0, 0)]),
    )
    patterns = {
        "t1": trajectories.cartesian_lines(t1.grid.shape, protocol.acceleration, rng, 16),
        "t2": trajectories.stack_of_stars(t2.grid.shape, protocol.spokes),
    }
    truth = {"pet": activity, "t1": t1, "t2": t2}
    channels = {
        "pet": petmr.pet_channel(prompts, mu_map=mu_map, background=background, psf_fwhm_mm=psf_mm)
    }
    for name, trajectory in patterns.items():
        kspace = acquisition.acquire_mr(
            truth[name], trajectory, coils=protocol.coils, snr=protocol.mr_snr, rng=rng
        )
        channels[name] = petmr.mr_channel(kspace)

    def labels_on(grid: petmr.Grid) -> np.ndarray:
        indices = np.moveaxis(tissues.grid.indices(grid.positions()), -1, 0)
        labels = ndimage.map_coordinates(tissues.array, indices, order=0)
        return labels * (np.abs(grid.positions()[..., 2]) < slab / 2 - 5)

    labels = {name: labels_on(image.grid) for name, image in truth.items()}
    return Simulation(petmr.Study(channels), truth, labels)
