"""Calling a toolkit quietly, and passing images and sinograms to and from it."""

import re
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, get_args

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, warn
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.data.geometry import PatientPosition, SinogramGeometry
from ...model.data.scan import PetScan
from ...model.data.sinogram import Sinogram
from ...plugins.files import reader_for, write
from .configuration import locate_configuration
from .failures import explained
from .output import held_back
from .scatter import scatter_in_gantry

_PER_MM = ("counts/mm", "counts/mm/s")
"""The toolkits have these per voxel width."""
_ON_ONE_SIDE = ("HFDL", "HFDR", "FFDL", "FFDR")
_POSITION_LINE = re.compile(rb"^patient (orientation|rotation) *:=.*\n", re.MULTILINE)


class Toolkit(ABC):
    """STIR or SIRF. Containers cross as Interfile in a scratch folder: both toolkits describe
    their geometry fully in that format, and only partly through Python."""

    name: ClassVar[str]

    @abstractmethod
    def load(self, header: str) -> Any:
        """The image (.hv) or projection data (.hs) of a file, held in memory."""

    @abstractmethod
    def save(self, container: Any, stem: str) -> str:
        """Write `container` as `stem` with the fitting suffix, and return that path."""

    @abstractmethod
    def settings(self, stack: ExitStack) -> tuple[type[Exception], ...]:
        """Set the toolkit's global state for our calls, have `stack` restore it, and return the
        types of the toolkit's errors."""

    def note_ray_tracer(self, geometry: SinogramGeometry) -> None:
        """Warn of data that older ones get wrong. STIR does not tell Python its version."""
        if geometry.tof_bins > 1 and any(each.mean_ring_difference for each in geometry.segments):
            warn(
                "before STIR 6.4, its ray tracer misplaces the timing bins of oblique segments, by "
                'about 10% of the counts. Unless yours is newer, set backend = "native".'
            )

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Within this the toolkit prints nothing, and its errors become ours."""
        locate_configuration()
        with held_back(self.name) as printed, ExitStack() as stack:
            errors = self.settings(stack)
            try:
                yield
            except errors as error:
                raise InputError(explained(self.name, str(error), printed())) from error

    def to_toolkit(
        self, content: Image | Sinogram, patient_position: PatientPosition | None = None
    ) -> Any:
        """Our image or sinogram as the toolkit's. Counts/mm and counts/mm/s are put in its unit.

        An image is laid along the gantry of `patient_position`.
        """
        options = {}
        if isinstance(content, Image):
            options = {"stir_scale": content.unit in _PER_MM, "patient_position": patient_position}
        with tempfile.TemporaryDirectory() as folder:
            header = Path(folder, "image.hv" if isinstance(content, Image) else "sinogram.hs")
            write(content, header, options=options)
            with self.calling():
                return self.load(str(header))

    def from_toolkit(
        self, container: Any, unit: str = "", patient_position: PatientPosition | None = None
    ) -> Image | Sinogram:
        """The toolkit's image or projection data as ours.

        An image keeps its values and is labelled `unit`, except that "counts/mm" or "counts/mm/s"
        says that it is a reconstruction, to be converted from the toolkit's unit.
        `patient_position` serves a container that does not record one.
        """
        content = self._read(container, patient_position)
        if isinstance(content, Image):
            scale = content.grid.voxel_size_mm[2] if unit in _PER_MM else 1
            return Image(content.array / scale, content.grid, unit)
        return content

    def grid_of(self, image: Any, position: PatientPosition | None, recorded: str) -> Grid:
        """Where the toolkit's `image` lies, given the position that its projection data records.

        As in the toolkits, it lies along that data's gantry, whichever position it records itself.
        """
        if recorded in _ON_ONE_SIDE:
            raise InputError(
                f"the data says that the patient lay on one side ({recorded}), and only supine and "
                "prone can be placed in patient space. Record one of those, and turn the result."
            )
        known = next((each for each in get_args(PatientPosition) if each == recorded), None)
        if position and known and position != known:
            raise InputError(f"patient_position is {position} but the data says {known}. Omit it.")
        position = position or known
        converted = self._read(image, position, overrules=position is not None)
        if not isinstance(converted, Image):
            raise InputError("projection data was given where an image is needed.")
        return converted.grid

    def scatter(
        self,
        prompts: Any,
        mu_map: Any,
        efficiencies: Array | None,
        randoms: Array | None,
        energy_window_kev: tuple[float, float] | None,
    ) -> Array:
        """The expected scatter in the toolkit's `prompts`. The arrays are in our layout."""
        data, image = (self._read(each, "HFS", overrules=True) for each in (prompts, mu_map))
        if not (isinstance(data, Sinogram) and isinstance(image, Image)):
            raise InputError("give the prompts' projection data, and then the μ-map's image.")
        window = _known_window(energy_window_kev) or data.scan.energy_window_kev
        data = replace(data, scan=PetScan(energy_window_kev=window))
        return scatter_in_gantry(data, replace(image, unit="1/cm"), efficiencies, randoms)

    def templates(self, geometry: SinogramGeometry, grid: Grid) -> tuple[Any, Any]:
        """The toolkit's empty projection data and image. It knows no offset of the gantry."""
        geometry.gantry_axes(grid)
        in_scanner = grid.shifted(np.negative(geometry.offset_mm))
        centred, position = replace(geometry, offset_mm=(0.0, 0.0, 0.0)), geometry.patient_position
        return (
            self.to_toolkit(Sinogram(np.zeros(geometry.shape, np.float32), centred)),
            self.to_toolkit(Image(np.zeros(grid.shape, np.float32), in_scanner), position),
        )

    def _read(
        self, container: Any, position: PatientPosition | None, *, overrules: bool = False
    ) -> Image | Sinogram:
        """With `overrules`, `position` holds even if the container records another."""
        with tempfile.TemporaryDirectory() as folder:
            with self.calling():
                header = Path(self.save(container, str(Path(folder, f"{self.name}-data"))))
            if overrules:
                header.write_bytes(_POSITION_LINE.sub(b"", header.read_bytes()))
            # Its images know nothing of the bed, so its sinograms stay at the origin with them.
            place = {"patient_position": position, "offset_mm": (0.0, 0.0, 0.0)}
            content = reader_for(header).from_table(place).read(header)
        assert isinstance(content, Image | Sinogram)
        return content


def _known_window(window_kev: tuple[float, float] | None) -> tuple[float, float] | None:
    """A window copied from an ``ExamInfo`` that has none is (−1, −1), or (0, 0)."""
    if window_kev is None or max(window_kev) <= 0:
        return None
    low, high = window_kev
    if not 0 < low < 511 < high:
        raise InputError(
            f"energy_window_kev is ({low:g}, {high:g}). Give (lower, upper) in keV, both positive "
            "and around 511."
        )
    return low, high
