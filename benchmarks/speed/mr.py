"""MR, beside BART, sigpy, mrpro and pynufft, at the sizes of ``brain_study``.

The peers get the fully sampled axis already transformed, and so a stack of 2D problems. That is
the quickest way to use them. Every time includes setting the operator up from arrays.
"""

import shutil
import subprocess
import tempfile
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.maths.conjugate_gradient import conjugate_gradient
from petmr_plugins.workflows.simulation import acquisition, trajectories

from .measuring import Row, distance, timed

ITERATIONS, COILS = 10, 5


class Stack(NamedTuple):
    maps: np.ndarray
    """(plane, coil, y, x)"""
    samples: np.ndarray
    """(plane, coil, y, x) with zeros, or (plane, coil, spoke, sample)"""
    steps: np.ndarray | None
    """(spoke, sample, 2): (ky, kx) in k-space steps"""


def problem(is_radial):
    """Our trajectory, maps and samples; the peers' `Stack`; and the axis of its planes."""
    rng, shape = np.random.default_rng(0), (44, 152, 152) if is_radial else (100, 120, 148)
    grid = petmr.Grid.centred(shape, 1.5)
    inside = np.linalg.norm(grid.positions() / np.flip(shape), axis=-1) < 0.6
    image = inside * (1 + 3 * petmr.GaussianBlur(grid, 5)(rng.standard_normal(shape)))
    maps, axis = acquisition.coil_maps(grid, COILS), 0 if is_radial else 2
    trajectory = (
        trajectories.stack_of_stars(shape, 20)
        if is_radial
        else trajectories.cartesian_lines(shape, 6, rng)
    )
    samples = petmr.mr_encoding(trajectory, maps)(image)
    if is_radial:
        table, steps = samples.reshape(COILS, shape[0], 20, -1), trajectory[:20, :, 1:] * shape[1:]
    else:
        table, steps = np.zeros(maps.shape, np.complex64), None
        lines = np.rint(trajectory[:, 0, :2] * shape[:2]).astype(int) + np.array(shape[:2]) // 2
        table[:, *lines.T] = samples
    table = np.fft.ifft(np.fft.ifftshift(table, axis + 1), axis=axis + 1, norm="ortho")
    table = np.fft.fftshift(table, axis + 1)
    stack = Stack(*(np.moveaxis(each, axis + 1, 0).copy() for each in (maps, table)), steps)
    return (trajectory, maps, samples), stack, axis


def ours(trajectory, maps, samples):
    """Without our preconditioner, so that every side takes the same steps."""
    encoding = petmr.mr_encoding(trajectory, maps)
    pull = encoding.H(samples)
    steps = conjugate_gradient(encoding.gram, np.zeros_like(pull), pull)
    return next(islice(steps, ITERATIONS - 1, None))


def by_bart(stack):
    def write(name, array):  # C order here is BART's own, with the axes reversed
        sizes = " ".join(map(str, array.shape[::-1]))
        Path(folder, f"{name}.hdr").write_text(f"# Dimensions\n{sizes}\n")
        array.astype(np.complex64, copy=False).tofile(Path(folder, f"{name}.cfl"))

    def as_slices(array, *last):
        return array.reshape(len(array), *[1] * 9, COILS, *last)

    planes, _, *shape = stack.maps.shape
    command = ["bart", "pics", "-d0", "-w1", "-l2", "-r0", f"-i{ITERATIONS}"]
    with tempfile.TemporaryDirectory() as folder:
        write("maps", as_slices(stack.maps, 1, *shape))
        if stack.steps is None:
            write("samples", as_slices(stack.samples, 1, *shape))
        else:
            write("samples", as_slices(stack.samples, *stack.steps.shape[:2], 1))
            write("steps", np.pad(stack.steps[..., ::-1], ((0, 0), (0, 0), (0, 1))))
            command += ["-t", "steps"]
        subprocess.run(
            [*command, "samples", "maps", "x"], cwd=folder, check=True, capture_output=True
        )
        return np.fromfile(Path(folder, "x.cfl"), np.complex64).reshape(planes, *shape)


def by_sigpy(stack):
    import sigpy
    from sigpy import linop

    shape = (len(stack.maps), 1, *stack.maps.shape[2:])
    coils = linop.Multiply(shape, stack.maps)
    if stack.steps is None:
        mask = (stack.samples != 0).any(axis=(0, 1)).astype(np.complex64)
        fourier = linop.Multiply(coils.oshape, mask) * linop.FFT(coils.oshape, axes=(-2, -1))
    else:
        fourier = linop.NUFFT(coils.oshape, stack.steps.astype(np.float32))
    settings = {"max_iter": ITERATIONS, "show_pbar": False}
    return sigpy.app.LinearLeastSquares(fourier * coils, stack.samples, **settings).run()[:, 0]


def by_mrpro(stack):
    import mrpro
    import torch

    torch.set_num_threads(petmr.thread_count())
    maps, samples = (torch.from_numpy(each[:, :, None]) for each in stack[:2])
    size = mrpro.data.SpatialDimension(1, *stack.maps.shape[2:])
    if stack.steps is None:
        mask = (samples[:1, :1] != 0).float()
        fourier = mrpro.operators.CartesianMaskingOp(mask) @ mrpro.operators.FastFourierOp((-2, -1))
    else:
        ky, kx = torch.tensor(stack.steps, dtype=torch.float32).permute(2, 0, 1)[
            :, None, None, None
        ]
        trajectory = mrpro.data.KTrajectory(torch.zeros(1, 1, 1, 1, 1), ky, kx)
        fourier = mrpro.operators.FourierOp(size, size, trajectory)
    encoding = fourier @ mrpro.operators.SensitivityOp(maps)
    (image,) = mrpro.algorithms.optimizers.cg(
        encoding.gram, encoding.H(samples), max_iterations=ITERATIONS, tolerance=0
    )
    return image.numpy()[:, 0, 0]


def cg_sense():
    peers = {
        "BART": shutil.which("bart") and by_bart,
        "sigpy": find_spec("sigpy") and by_sigpy,
        "mrpro": find_spec("mrpro") and by_mrpro,
    }
    for kind in ("Cartesian", "radial"):
        given, stack, axis = problem(kind == "radial")
        ours(*given)  # compiles
        seconds, image = timed(ours, *given, repeats=3)
        row, image = (
            Row(f"CG-SENSE, {kind}, {ITERATIONS} steps", seconds),
            np.moveaxis(image, axis, 0),
        )
        for name, solve in peers.items():
            if not solve:
                row.lacks(name)
                continue
            try:
                solve(stack._replace(maps=stack.maps[:2], samples=stack.samples[:2]))  # warms up
            except RuntimeError as error:  # FINUFFT 2.6 refuses the tolerance that mrpro asks for
                row.notes.append(f"{name} failed: {error}")
                continue
            seconds, theirs = timed(solve, stack)
            theirs = theirs * np.vdot(theirs, image) / np.vdot(theirs, theirs)  # units differ
            row.beside(name, seconds, distance(theirs, image), 0.02)
        yield row


def normal_operator():
    from pynufft import NUFFT

    (trajectory, maps, _), stack, _ = problem(is_radial=True)
    gram, x = petmr.mr_encoding(trajectory, maps).gram, maps[0]
    gram(x)
    seconds, product = timed(gram, x, repeats=5)
    plan, shape = NUFFT(), x.shape[1:]
    padded = tuple(2 * size for size in shape)
    plan.plan(2 * np.pi * stack.steps.reshape(-1, 2) / shape, shape, padded, (6, 6))

    def by_pynufft():
        planes = [
            sum(coil.conj() * plan.selfadjoint(coil * plane) for coil in coils)
            for plane, coils in zip(x, stack.maps, strict=True)
        ]
        return np.array(planes) * np.prod(padded) / np.prod(shape)

    row = Row("The radial normal operator", seconds)
    seconds, theirs = timed(by_pynufft, repeats=3)
    row.beside("pynufft", seconds, distance(theirs, product), 0.001)
    return [row]
