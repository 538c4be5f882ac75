"""Slices of a made-up body, as several coils measure them. Only NumPy computes these."""

import numpy as np

import petmr_plugins as petmr

AXES = (-3, -2, -1)


def places(*shape):
    """(z, y, x) in fields of view."""
    return np.meshgrid(*[(np.arange(n) - n // 2) / n for n in shape], indexing="ij")


def body(z, y, x, radius=0.4):
    def oval(middle_y, middle_x, height, width):
        return np.hypot((y - middle_y) / height, (x - middle_x) / width) < 1

    rim = oval(0, 0, radius, 0.42) & ~oval(0, 0, 0.87 * radius, 0.36)
    spots = 0.35 * oval(-0.12, 0.1, 0.07, 0.1) - 0.3 * oval(0.12, -0.1, 0.1, 0.05)
    return 0.5 * oval(0, 0, radius, 0.42) + 0.5 * rim + spots


def coils(z, y, x, count=8):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None, None, None]
    across = x + 1j * y - 0.65 * np.exp(1j * angles)
    maps = np.exp(-(np.abs(across) ** 2) / 0.35 - 1j * np.angle(across) + z * np.cos(2 * angles))
    return maps / np.linalg.norm(maps, axis=0)


def noise(shape, std, seed=0):
    return std / 2**0.5 * np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def cartesian(images, acceleration=1, std=0.02):
    """Of (coil, z, y, x), with 24 central lines and a noise scan."""
    spectra = np.fft.fftshift(
        np.fft.fftn(np.fft.ifftshift(images, AXES), axes=AXES, norm="ortho"), AXES
    )
    shape = images.shape[1:]
    lines = np.arange(shape[1]) - shape[1] // 2
    kept = (lines % acceleration == 0) | (np.abs(lines + 0.5) < 12)
    samples = spectra[:, :, kept].reshape(len(images), -1, shape[2])
    trajectory = np.stack(places(*shape), -1)[:, kept].reshape(-1, shape[2], 3)
    scan = noise((len(images), 4096), std, 1)
    grid = petmr.Grid.centred(shape, 2, (10, -20, 30))
    return petmr.KSpace(samples + noise(samples.shape, std), trajectory, grid, scan, "HFS")


def magnitude(kspace, prior=None, **keys):
    study = petmr.Study({"mr": petmr.mr_channel(kspace, **keys)})
    return np.abs(petmr.reconstruct(study, prior)["mr"].array)
