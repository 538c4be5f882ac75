"""Whole joint runs, each in a process of its own, so that its peak memory can be read."""

import tempfile
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.workflows.simulation import acquisition, trajectories

from .measuring import Row, brain_study, call, distance, full_mmr, in_process

PAPER_SECONDS = 480


def head(grid, radii_mm):
    """An ellipsoid with stripes, and a margin around it such as coil maps have."""
    axes = np.ogrid[tuple(map(slice, grid.shape))]
    places = [
        np.float32(step) * (axis - size // 2).astype(np.float32)
        for axis, size, step in zip(axes, grid.shape, grid.voxel_size_mm, strict=True)
    ]
    radius = np.sqrt(sum((place / mm) ** 2 for place, mm in zip(places, radii_mm, strict=True)))
    return (radius < 1) * (1 + (np.sin(30 * radius) > 0)).astype(np.float32), radius < 1.1


def pet_channel(geometry, grid, counts, radii_mm):
    image, _ = head(grid, radii_mm)
    means = petmr.pet_projector(geometry, grid).restricted(image > 0)(image)
    means *= np.float32(0.6 * counts / means.sum(dtype=float))
    background = np.full(geometry.shape, 0.4 * counts / means.size, np.float32)
    rng = np.random.default_rng(0)
    for view, extra in zip(means, background, strict=True):
        view[...] = rng.poisson(view + extra)
    return petmr.pet_channel(
        petmr.Sinogram(means, geometry),
        background=petmr.Sinogram(background, geometry),
        mu_map=petmr.Image(0.096 * (image > 0), grid),
        psf_fwhm_mm=4.5,
        grid=grid,
    )


def mr_channel(grid, trajectory, coils, radii_mm):
    image, seen = head(grid, radii_mm)
    encoding = petmr.mr_encoding(trajectory, acquisition.coil_maps(grid, coils) * seen)
    noise = acquisition.complex_noise(np.random.default_rng(0), encoding.output_shape)
    return petmr.Channel(grid, encoding, encoding(image) + 0.1 * noise, petmr.Gaussian(0.1))


def two_rounds_as_in_the_paper():
    """Its sizes and schedule: 2 MAP-EM steps, and 2 CG steps for each contrast."""
    geometry, radii_mm = full_mmr(), (115, 100, 80)
    grid = petmr.Grid.centred((254, 230, 230), (1.015, 1.043, 1.043))
    lines = trajectories.cartesian_lines(grid.shape, 6, np.random.default_rng(0))
    channels = {
        "pet": pet_channel(geometry, geometry.grid((127, 344, 344)), 9e7, radii_mm),
        "t1": mr_channel(grid, lines, 5, radii_mm),
        "t2": mr_channel(grid, trajectories.stack_of_stars(grid.shape, 20), 5, radii_mm),
    }
    del lines
    prior = petmr.get_prior("mutual-quadratic", {"neighbourhood": 5})
    schedule = {"iterations": 2, "subsets": 1, "pet_passes": 2, "mr_steps": 2}
    result = petmr.reconstruct(
        petmr.Study(channels), prior, petmr.get_solver("reweighted", schedule)
    )
    print(result.history[1].seconds - result.history[0].seconds, result.history[0].seconds)


def paper_iteration():
    _, gib, output = call(two_rounds_as_in_the_paper)
    second, first = map(float, output)
    row = Row("One joint iteration at the paper's sizes", second, f", in {gib:.1f} GiB")
    row.notes += [
        f"the first takes {first:.0f} s, with the pilot images",
        f"the paper: {PAPER_SECONDS} s, on other hardware",
    ]
    return [row]


def recon(threads, *options):
    """The seconds, the peak GiB and the images."""
    with tempfile.TemporaryDirectory() as out:
        command = ["-m", "petmr_plugins", "recon", brain_study() / "study.toml", "-o", out]
        seconds, gib, _ = in_process(*command, *options, PETMR_THREADS=str(threads))
        return seconds, gib, [petmr.read(file).array for file in sorted(Path(out).glob("*.nii.gz"))]


def default_run():
    threads = petmr.thread_count()
    recon(threads, "--set", "solver.iterations=1")  # compiles
    turns = [(recon(threads), recon(1)) for _ in range(3)]
    (seconds, gib), (alone, _) = np.median([[run[:2] for run in turn] for turn in turns], axis=0)
    row = Row("`petmr recon` of `brain_study`, on its defaults", seconds, f", in {gib:.1f} GiB")
    (*_, images), (*_, references) = turns[0]
    row.beside("One thread", alone, max(map(distance, images, references)), 1e-5)
    return [row]
