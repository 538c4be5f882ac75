"""What GE's and Philips' converters leave undone in their tables of readouts."""

from dataclasses import replace

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .protocol import Protocol, Space
from .readouts import Readouts, energies

_SAME_PLACE_MM = 0.05


def mended(table: Readouts, protocol: Protocol, name: str) -> tuple[Readouts, Protocol]:
    lines = table[~table.flagged("NOISE_MEASUREMENT")]
    counters = lines.heads["idx"]
    has_partitions = counters["kspace_encode_step_2"].any()
    if protocol.vendor == "ge" and protocol.is_3d and len(lines) and not has_partitions:
        if _are_partitions(lines, name):
            return _as_slab(table, lines.heads, protocol)
        return table, _with_depth(protocol, 1, protocol.encoded[0].fov_mm[0])
    # The lack of directions tells philips_to_ismrmrd from other converters.
    if protocol.vendor == "philips" and not lines.heads["read_dir"].any():
        if has_partitions:
            petmr.warn(
                f"{name} is 3D, and Philips' converter leaves the partitions' alternating sign: "
                "the image may be shifted by half its slab. Check it against the scanner's."
            )
        if counters["contrast"].any():
            petmr.warn(
                f"{name} has several echoes, and Philips' converter marks no reversed readouts: "
                "every other echo of a bipolar scan is mirrored. Check it against the scanner's."
            )
    return table, protocol


def _are_partitions(lines: Readouts, name: str) -> bool:
    """GE numbers a volume by slices, whether or not the scanner has transformed it along z.
    Of the two domains, k-space is the one whose energy is the more concentrated."""
    numbers = lines.heads["idx"]["slice"]
    if not np.ptp(numbers):
        return False
    rows, others = lines.samples(), ["kspace_encode_step_1", "contrast", "repetition"]
    places = lines.heads["idx"][others]
    shape = (int(numbers.max()) + 1, *rows[0].shape)
    petmr.check_size("a line through all slices", shape, 2**27)
    stored = np.zeros(shape, np.complex64)
    for index in np.flatnonzero(places == places[energies(rows).argmax()]):
        stored[numbers[index]] = rows[index]
    if not np.isfinite(stored).all():
        return False  # refused later, by name
    here, there = energies(stored).max(), energies(np.fft.fft(stored, axis=0, norm="ortho")).max()
    if here > there:
        petmr.warn(
            f"{name} numbers a 3D scan by slices, which by their signal are partitions of k-space. "
            "GE's converter does not state their sign or order, so the image may be mirrored, or "
            "shifted by half its slab. Check it against the scanner's."
        )
    elif here > there / 2:
        petmr.warn(
            f"{name} numbers a 3D scan by slices, and their signal hardly tells them from "
            "partitions of k-space. They are taken as slices. Check the image."
        )
    return bool(here > there)


def _as_slab(table: Readouts, lines: Array, protocol: Protocol) -> tuple[Readouts, Protocol]:
    """Each partition bears the position of the slice with its number."""
    numbers = lines["idx"]["slice"].astype(int)
    first, last, depth = lines[numbers.argmin()], lines[numbers.argmax()], int(numbers.max()) + 1
    step = (last["position"] - first["position"]) / np.ptp(numbers)
    heads, spacing = table.heads.copy(), float(np.linalg.norm(step))
    heads["position"] = first["position"] + (depth // 2 - numbers.min()) * step
    if spacing > _SAME_PLACE_MM:
        heads["slice_dir"] = step / spacing
    else:
        spacing = protocol.encoded[0].fov_mm[0]
    heads["idx"]["kspace_encode_step_2"], heads["idx"]["slice"] = table.heads["idx"]["slice"], 0
    return replace(table, heads=heads), _with_depth(protocol, depth, depth * spacing)


def _with_depth(protocol: Protocol, depth: int, length_mm: float) -> Protocol:
    encoded, recon = (
        Space(np.array([depth, *each.shape[1:]]), np.array([length_mm, *each.fov_mm[1:]]))
        for each in (protocol.encoded[0], protocol.recon)
    )
    return replace(
        protocol,
        encoded=(encoded, *protocol.encoded[1:]),
        recon=recon,
        centre_lines=(depth // 2, protocol.centre_lines[1]),
    )
