"""What a backend may offer: a projector, a Fourier transform or an estimate of scatter."""

from typing import Any, Protocol, runtime_checkable

from ..base.arrays import Array
from ..base.blame import blamed
from ..base.errors import InputError
from ..maths.grid import Grid
from ..maths.image import Image
from ..maths.operators.base import LinearOperator
from ..model.data.geometry import SinogramGeometry
from ..model.data.sinogram import Sinogram
from .lookup import credit
from .registry import registry


@runtime_checkable
class PetBackend(Protocol):
    """A backend that has a PET projector."""

    def projector(self, geometry: SinogramGeometry, grid: Grid) -> LinearOperator:
        """Line integrals in millimetres, from an image on `grid` to ``geometry.shape``."""


@runtime_checkable
class MrBackend(Protocol):
    """A backend that has a non-uniform Fourier transform."""

    def nufft(self, points: Array, shape: tuple[int, ...]) -> LinearOperator:
        """y_m = Σ_r x_r exp(−2πi points_m · (r − N // 2)) / √(voxels), for x of `shape`.

        `points` is (point, axis) in cycles per voxel, with one to three axes.
        """


@runtime_checkable
class ScatterBackend(Protocol):
    """A backend that can estimate scatter."""

    def scatter(
        self, prompts: Sinogram, randoms: Array, norm: Array, survival: Array, mu_map: Image
    ) -> Array:
        """The expected scattered counts. All arrays are like that of `prompts`.

        `survival` is the fraction of pairs that escape `mu_map`, which lies along the gantry.
        """


_WORDS: dict[type, str] = {PetBackend: "PET", MrBackend: "MR", ScatterBackend: "scatter"}


def get_backend(name: str, protocol: type) -> Any:
    """The installed backend `name`, which must follow one of the three protocols."""
    backend = registry().entry("backend", name).load()
    if not issubclass(backend, protocol):
        able = [e.name for e, cls in registry().classes("backend") if issubclass(cls, protocol)]
        raise InputError(
            f"backend '{name}' has no {_WORDS[protocol]} model. "
            + (f"Use one of: {', '.join(able)}." if able else "No installed backend has one.")
        )
    with blamed(lambda: credit("backend", name)):
        return backend()
