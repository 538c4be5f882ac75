"""SIRF's PET images and acquisition data, to and from ours."""

import re
from contextlib import ExitStack
from typing import Any

import petmr_plugins as petmr

from .hooks import why_unavailable


def import_sirf() -> Any:
    if reason := why_unavailable():
        raise petmr.InputError(reason)
    try:
        import sirf.STIR
    except ImportError as error:
        raise petmr.PetmrError(f"SIRF does not load ({error}). Check its library path.") from error
    return sirf.STIR


class Sirf(petmr.Toolkit):
    name = "SIRF"

    def load(self, header: str) -> Any:
        pet = import_sirf()
        return pet.ImageData(header) if header.endswith(".hv") else pet.AcquisitionData(header)

    def save(self, container: Any, stem: str) -> str:
        pet = import_sirf()
        if isinstance(container, pet.AcquisitionData):
            layout_of(container)
        elif not isinstance(container, pet.ImageData):
            raise petmr.InputError(
                f"a {type(container).__name__} cannot be converted. Give sirf.STIR's "
                "AcquisitionData or ImageData."
            )
        header = stem + (".hv" if isinstance(container, pet.ImageData) else ".hs")
        container.write(header)
        return header

    def settings(self, stack: ExitStack) -> tuple[type[Exception], ...]:
        pet = import_sirf()
        data = pet.AcquisitionData
        stack.callback(pet.set_verbosity, pet.get_verbosity())
        stack.callback(data.set_storage_scheme, data.get_storage_scheme())
        pet.set_verbosity(0)
        data.set_storage_scheme("memory")  # the default litters the working folder
        return (pet.error,)


SIRF = Sirf()


def to_sirf(
    content: petmr.Image | petmr.Sinogram, *, patient_position: petmr.PatientPosition | None = None
) -> Any:
    """An ``ImageData`` or ``AcquisitionData``, in memory.

    Counts/mm and counts/mm/s become SIRF's unit, per voxel width; other images keep their values.
    `patient_position` is that of the PET data, along whose gantry an image is to lie.
    """
    return SIRF.to_toolkit(content, patient_position)


def from_sirf(
    container: Any, *, unit: str = "", patient_position: petmr.PatientPosition | None = None
) -> petmr.Image | petmr.Sinogram:
    """An `Image` or a `Sinogram`, whose geometry holds the scanner.

    Give ``unit="counts/mm"`` or ``"counts/mm/s"`` for a reconstruction, to convert it from SIRF's
    unit; any other image keeps its values. `patient_position` serves a container that does not
    record one.
    """
    return SIRF.from_toolkit(container, unit, patient_position)


def layout_of(data: Any) -> petmr.ToolkitLayout:
    """SIRF tells its segments only in text."""
    first, planes = _info(data, "Segment_num range"), _info(data, "axial positions per seg")
    tof_bins, _, views, bins = map(int, data.dimensions())
    if [views] != _info(data, "Number of Views"):
        raise petmr.InputError(
            "this AcquisitionData is a subset of views. Give the whole data, and ask for subsets."
        )
    return petmr.ToolkitLayout(dict(enumerate(planes, first[0])), views, bins, tof_bins)


def recorded_position(container: Any) -> str:
    return container.get_info().partition("Patient position:")[2].partition("\n")[0].strip()


def memory_of(data: Any) -> petmr.Array:
    """The array of an in-memory container: its own memory where SIRF shares that, else a copy."""
    return data.asarray() if getattr(data, "supports_array_view", False) else data.as_array()


def store(data: Any, array: petmr.Array) -> None:
    """Make `data` hold `array`, which `memory_of` gave and the caller changed."""
    if not getattr(data, "supports_array_view", False):
        data.fill(array)


def filled(image: Any, array: petmr.Array) -> Any:
    """``image.fill(array)``, which takes SIRF longer than our projection of a subset."""
    if getattr(image, "supports_array_view", False) and image.shape == array.shape:
        image.asarray()[...] = array
        return image
    return image.fill(array)


def _info(data: Any, label: str) -> list[int]:
    line = data.get_info().partition(f"{label}:")[2].partition("\n")[0]
    return [int(number) for number in re.findall(r"-?\d+", line)]
