"""SciPy's L-BFGS-B, as a stream of states."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from queue import SimpleQueue

import numpy as np
from pydantic import PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .steps import feasible_start, gradients, metrics


class LbfgsbSolver(petmr.Solver):
    """The limited-memory quasi-Newton method with bounds, on all channels at once.

    The voxels are rescaled by a diagonal estimate of the Hessian, which saves most iterations. It
    uses no subsets, and so gives reference solutions.

    Byrd et al., SIAM J. Sci. Comput. 16, 1190 (1995); Tsai et al., IEEE TMI 37, 1000 (2018).
    """

    needs = petmr.Differentiable
    by_request = True

    iterations: PositiveInt = 60
    """Each is about one pass over all data."""

    def working_images(self, grid: petmr.Grid, modality: str) -> float:
        return 50  # SciPy keeps ten pairs of vectors and five more, in float64

    def iterate(
        self, study: petmr.Study, prior: petmr.Differentiable, start: petmr.State
    ) -> Iterator[petmr.State]:
        first = feasible_start(study, start)
        packing = _Packing(study, metrics(study, prior, first))

        def objective(vector: Array) -> tuple[float, Array]:
            value, slopes = gradients(study, prior, packing.images(vector))
            return value, packing.vector(slopes, power=-1)

        state = petmr.State(first, prior.value(study, first))
        for vector in _iterates(objective, packing.vector(first, power=1), packing.lower):
            images = packing.images(vector)
            yield (state := petmr.State(images, prior.value(study, images)))
        yield from repeat(state)  # it has converged as far as float32 can tell


class _Packing:
    """Images to and from one real vector: the voxels that the data sees, times √metric."""

    def __init__(self, study: petmr.Study, metric: Images) -> None:
        self._channels = channels = study.channels
        self._roots = {name: np.sqrt(metric[name][c.support]) for name, c in channels.items()}
        sizes = [self._roots[n].size * c.operator.dtype.itemsize // 4 for n, c in channels.items()]
        self._edges = np.cumsum(sizes)[:-1]
        floors = [0 if channel.modality == "pet" else -np.inf for channel in channels.values()]
        self.lower = np.repeat(floors, sizes)

    def vector(self, images: Images, power: int) -> Array:
        parts = []
        for name, channel in self._channels.items():
            seen = images[name][channel.support] * self._roots[name] ** power
            parts.append(seen.astype(channel.operator.dtype).view(np.float32))
        return np.concatenate(parts, dtype=np.float64)

    def images(self, vector: Array) -> Images:
        images, parts = {}, np.split(vector.astype(np.float32), self._edges)
        for (name, channel), part in zip(self._channels.items(), parts, strict=True):
            images[name] = np.zeros(channel.grid.shape, channel.operator.dtype)
            images[name][channel.support] = part.view(channel.operator.dtype) / self._roots[name]
        return images


def _iterates(
    objective: Callable[[Array], tuple[float, Array]], guess: Array, lower: Array
) -> Iterator[Array]:
    """SciPy drives its own loop, so it runs in a thread, and waits its turn."""
    from scipy.optimize import Bounds, minimize

    bounds = Bounds(lower, np.inf) if np.isfinite(lower).any() else None
    limits = {"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    method = {"method": "L-BFGS-B", "jac": True, "bounds": bounds, "options": limits}
    reports: SimpleQueue[Array | None] = SimpleQueue()
    answers: SimpleQueue[bool] = SimpleQueue()

    def report(vector: Array) -> None:
        reports.put(vector)
        if not answers.get():
            raise StopIteration

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(minimize, objective, guess, callback=report, **method)
        running.add_done_callback(lambda _: reports.put(None))
        try:
            while (vector := reports.get()) is not None:
                yield vector
                answers.put(True)
            running.result()
        finally:
            answers.put(False)
