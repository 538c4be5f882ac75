"""The backends "stir" and "parallelproj"."""

import petmr_plugins as petmr

from .containers import STIR, import_stir
from .projector import StirProjector
from .scatter import estimate_scatter


class StirBackend:
    """STIR's ray-tracing matrix, with two rays a bin. It models time of flight and blocks.

    It also estimates scatter, for a channel on any backend.
    """

    def projector(self, geometry: petmr.SinogramGeometry, grid: petmr.Grid) -> petmr.LinearOperator:
        stir = import_stir()
        STIR.note_ray_tracer(geometry)
        matrix = stir.ProjMatrixByBinUsingRayTracing()
        matrix.set_num_tangential_LORs(2)
        matrix.set_restrict_to_cylindrical_FOV(False)
        # These symmetries would put mirrored views into one subset, unlike the other backends.
        matrix.set_do_symmetry_90degrees_min_phi(False)
        matrix.set_do_symmetry_180degrees_min_phi(False)
        pair = stir.ProjectorByBinPairUsingProjMatrixByBin(matrix)
        return StirProjector(pair, *STIR.templates(geometry, grid), grid, own_subsets=None)

    def scatter(
        self,
        prompts: petmr.Sinogram,
        randoms: petmr.Array,
        norm: petmr.Array,
        survival: petmr.Array,
        mu_map: petmr.Image,
    ) -> petmr.Array:
        return estimate_scatter(prompts, randoms, norm, survival, mu_map)


class ParallelprojBackend:
    """STIR's wrapper of parallelproj, as in PETRIC. Each subset costs a whole projection."""

    def projector(self, geometry: petmr.SinogramGeometry, grid: petmr.Grid) -> petmr.LinearOperator:
        if not (pair := getattr(import_stir(), "ProjectorByBinPairUsingParallelproj", None)):
            raise petmr.InputError(
                "this STIR was built without parallelproj. Use conda-forge's, or another backend."
            )
        return StirProjector(pair(), *STIR.templates(geometry, grid), grid, own_subsets=None)
