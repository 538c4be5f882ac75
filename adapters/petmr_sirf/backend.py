"""``backend = "sirf"``."""

import petmr_plugins as petmr

from .containers import SIRF, import_sirf
from .projector import SirfProjector


class SirfBackend:
    """SIRF's ray-tracing model, with two rays a bin. It models time of flight and blocks."""

    def projector(self, geometry: petmr.SinogramGeometry, grid: petmr.Grid) -> petmr.LinearOperator:
        pet, templates = import_sirf(), SIRF.templates(geometry, grid)
        SIRF.note_ray_tracer(geometry)
        with SIRF.calling():
            matrix = pet.RayTracingMatrix()
            matrix.set_num_tangential_LORs(2)
            matrix.set_restrict_to_cylindrical_FOV(False)
            # These symmetries would put mirrored views into one subset, unlike the other backends.
            matrix.set_do_symmetry_90degrees_min_phi(False)
            matrix.set_do_symmetry_180degrees_min_phi(False)
            model = pet.AcquisitionModelUsingMatrix(matrix)
            model.set_up(*templates)
        return SirfProjector(model, grid, own_subsets=None)
