"""The built-in engine."""

import petmr_plugins as petmr


class NativeBackend:
    """The built-in engine: a vectorised Joseph projector and scatter for PET; FINUFFT for MR."""

    thread_safe = True

    def projector(self, geometry: petmr.SinogramGeometry, grid: petmr.Grid) -> petmr.LinearOperator:
        if not geometry.scanner.is_cylindrical:
            raise petmr.InputError(
                'the native projector does not model block geometry. Set backend = "stir", or '
                "in a SIRF script keep SIRF's own acquisition model."
            )
        from .projector import projector_for

        return projector_for(geometry, grid)

    def scatter(
        self,
        prompts: petmr.Sinogram,
        randoms: petmr.Array,
        norm: petmr.Array,
        survival: petmr.Array,
        mu_map: petmr.Image,
    ) -> petmr.Array:
        from .scatter.estimate import estimate_scatter

        return estimate_scatter(prompts, randoms, norm, survival, mu_map)

    def nufft(self, points: petmr.Array, shape: tuple[int, ...]) -> petmr.LinearOperator:
        from .nufft import Finufft

        return Finufft(points, shape)


class SingleRayBackend:
    """Joseph's method with one ray for each bin, as in STIR's parallelproj. It is slower than
    `native`, which it equals where planes are one slice thick."""

    thread_safe = True

    def projector(self, geometry: petmr.SinogramGeometry, grid: petmr.Grid) -> petmr.LinearOperator:
        if not geometry.scanner.is_cylindrical:
            raise petmr.InputError(
                'the single-ray projector does not model block geometry. Set backend = "stir".'
            )
        from .single_ray import SingleRayProjector

        return SingleRayProjector(geometry, grid)
