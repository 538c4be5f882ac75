"""STIR's images and projection data, to and from ours."""

from contextlib import ExitStack
from typing import Any

import petmr_plugins as petmr

from .hooks import why_unavailable


def import_stir() -> Any:
    if reason := why_unavailable():
        raise petmr.InputError(reason)
    try:
        import stir
    except ImportError as error:
        raise petmr.PetmrError(f"STIR does not load ({error}). Check its library path.") from error
    return stir


class Stir(petmr.Toolkit):
    name = "STIR"

    def load(self, header: str) -> Any:
        stir = import_stir()
        if header.endswith(".hv"):
            return stir.FloatVoxelsOnCartesianGrid.read_from_file(header)
        return stir.ProjDataInMemory(stir.ProjData.read_from_file(header))

    def save(self, container: Any, stem: str) -> str:
        stir = import_stir()
        if not isinstance(container, stir.ProjData | stir.FloatVoxelsOnCartesianGrid):
            raise petmr.InputError(
                f"a {type(container).__name__} cannot be converted. Give STIR's ProjData or "
                "FloatVoxelsOnCartesianGrid."
            )
        header = stem + (".hs" if isinstance(container, stir.ProjData) else ".hv")
        if header.endswith(".hv") and (first_plane := container.get_min_z()):
            # The file would count that index as a shift, which STIR's projectors do not.
            container, origin = container.clone(), container.get_origin()
            z_mm = origin.z() - first_plane * container.get_voxel_size().z()
            container.set_origin(stir.FloatCartesianCoordinate3D(z_mm, origin.y(), origin.x()))
        container.write_to_file(header)
        return header

    def settings(self, stack: ExitStack) -> tuple[type[Exception], ...]:
        stir = import_stir()
        stack.callback(stir.Verbosity.set, stir.Verbosity.get())
        stir.Verbosity.set(0)
        return (RuntimeError,)


STIR = Stir()


def to_stir(
    content: petmr.Image | petmr.Sinogram, *, patient_position: petmr.PatientPosition | None = None
) -> Any:
    """A ``FloatVoxelsOnCartesianGrid`` or ``ProjDataInMemory``.

    Counts/mm and counts/mm/s become STIR's unit, per voxel width; other images keep their values.
    `patient_position` is that of the PET data, along whose gantry an image is to lie.
    """
    return STIR.to_toolkit(content, patient_position)


def from_stir(
    container: Any, *, unit: str = "", patient_position: petmr.PatientPosition | None = None
) -> petmr.Image | petmr.Sinogram:
    """An `Image` or a `Sinogram`, whose geometry holds the scanner.

    Give ``unit="counts/mm"`` or ``"counts/mm/s"`` for a reconstruction, to convert it from STIR's
    unit; any other image keeps its values. `patient_position` serves a container that does not
    record one.
    """
    return STIR.from_toolkit(container, unit, patient_position)
