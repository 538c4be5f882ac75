"""The built-in engine."""

import petmr_plugins as petmr


class NativeBackend:
    """The built-in engine: a vectorised Joseph projector for PET, and FINUFFT for MR."""

    def projector(self, geometry: petmr.SinogramGeometry, grid: petmr.Grid) -> petmr.LinearOperator:
        from .projector import Projector

        return Projector(geometry, grid)

    def nufft(self, points: petmr.Array, shape: tuple[int, ...]) -> petmr.LinearOperator:
        from .nufft import Finufft

        return Finufft(points, shape)
