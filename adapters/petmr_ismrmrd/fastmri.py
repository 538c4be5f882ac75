"""fastMRI's files (Zbontar et al., arXiv:1811.08839): an ISMRMRD header beside a plain array."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import NonNegativeInt

import petmr_plugins as petmr
from petmr_plugins import Array, InputError

from .assembly import assemble
from .hdf5 import check_stored, header_text, opened
from .protocol import Protocol, Space, parse_protocol
from .readouts import Readouts, blank_heads


class FastMriReader(petmr.Reader):
    """K-space (slice, coil, readout, phase), zero where unsampled. The files hold no positions."""

    suffixes = (".h5",)

    slice: NonNegativeInt | None = None
    """One slice, counted from 0. By default all are stacked."""
    orientation: str | None = None
    """Where the slice, phase and readout axes point, as in "SLA": superior, left, anterior."""

    @classmethod
    def accepts(cls, path: Path) -> bool:
        if super().accepts(path):
            with suppress(OSError), opened(path) as file:
                return "kspace" in file and "ismrmrd_header" in file
        return False

    def read(self, path: Path) -> petmr.KSpace:
        with opened(path) as file:
            protocol, dataset = parse_protocol(header_text(file["ismrmrd_header"])), file["kspace"]
            if getattr(dataset, "ndim", 0) not in (3, 4) or dataset.dtype.kind != "c":
                raise InputError(
                    "'kspace' is not complex (slice, coil, readout, phase). Copy it again."
                )
            check_stored(dataset)
            if self.slice is not None and self.slice >= len(dataset):
                raise InputError(f"has no slice {self.slice}. It has: 0 to {len(dataset) - 1}.")
            numbers = np.arange(len(dataset))
            chosen = slice(None) if self.slice is None else slice(self.slice, self.slice + 1)
            array = np.asarray(dataset[chosen], np.complex64)
        array = array if array.ndim == 4 else array[:, None]
        protocol = _fitted(protocol, *array.shape[2:])
        places = np.argwhere(array.any(axis=(1, 2)))
        if len(places) == 0:
            raise InputError("is zero everywhere. Check that it is the right file.")
        if self.orientation is None:
            petmr.warn(
                f"{path.name} holds no orientation: axial slices with the readout from back to "
                "front are assumed, so left and right may be wrong. To confirm it, set "
                'orientation = "SLA".'
            )
        directions = petmr.Grid.centred(
            (1, 1, 1), 1, directions=self.orientation or "SLA"
        ).directions
        heads = blank_heads(len(places))
        heads["idx"]["slice"], heads["idx"]["kspace_encode_step_1"] = places.T
        heads["active_channels"], heads["number_of_samples"] = array.shape[1:3]
        heads["slice_dir"], heads["phase_dir"], heads["read_dir"] = directions
        heights = (numbers[chosen] - len(numbers) // 2) * protocol.recon.fov_mm[0]
        heads["position"] = np.outer(heights[places[:, 0]], directions[0])

        def fetch(row: int) -> Array:
            return np.ascontiguousarray(array[places[row, 0], ..., places[row, 1]]).view(np.float32)

        lines = Readouts(heads, np.arange(len(heads)), fetch)
        return assemble(lines, lines[:0], lines[:0], protocol, path.name)


def _fitted(protocol: Protocol, samples: int, lines: int) -> Protocol:
    """The array is padded so that k = 0 is in its middle, whatever the encoding limits say."""
    fov_mm, recon = protocol.encoded[0].fov_mm, protocol.recon
    return replace(
        protocol,
        encoded=(Space(np.array([1, lines, samples]), fov_mm),),
        recon=Space(
            np.array([1, lines, recon.shape[2]]),
            np.array([*recon.fov_mm[:1], fov_mm[1], recon.fov_mm[2]]),
        ),
        centre_lines=(0, lines // 2),
        vendor=None,  # the directions are the user's, and already those of the image
        table_offset_mm=np.zeros(3),
        frame="",
    )
