"""The study file for a folder in the layout of the PETRIC challenge: its whole problem."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np

from ...base.errors import InputError, PetmrWarning
from ...base.paths import reading
from ...base.text import read_text
from ...maths.grid import Grid
from ...maths.image import Image
from ...model.data.geometry import PatientPosition, SinogramGeometry, gantry_to_patient
from ...model.data.sinogram import Sinogram
from ...plugins.files import read
from ...studyfile.schema import STUDY_VERSION
from .wording import path_text, value_text

LAYOUT = ("prompts.hs", "mult_factors.hs", "additive_term.hs", "OSEM_image.hv", "kappa.hv")
_PROMPTS, _FACTORS, _TERM, _OSEM, _KAPPA = LAYOUT
_FACTOR_FILE, _USUAL_FACTOR, _EPSILON = "penalisation_factor.txt", 1 / 700, 1e-3
_ITERATIONS = 60
_ROUNDING_MM = 0.01

Kind = TypeVar("Kind", Image, Sinogram)


@dataclass(frozen=True)
class Problem:
    folder: Path
    geometry: SinogramGeometry
    grid: Grid
    epsilon: float
    factor: float | None
    """None if the folder states none."""


def data_sets(files: Iterable[Path]) -> list[Path]:
    """The folders that hold some of the layout. Prompts alone could be anyone's."""
    return sorted({file.parent for file in files if file.name in LAYOUT[1:]})


def read_problem(sets: list[Path]) -> Problem:
    if len(sets) > 1:
        listed = "".join(f"\n  {each}" for each in sets)
        raise InputError(f"{len(sets)} folders are in PETRIC's layout. Name one of them:{listed}")
    (folder,) = sets
    if missing := [name for name in LAYOUT if not (folder / name).is_file()]:
        raise InputError(
            f"{folder}: is in PETRIC's layout, but lacks {', '.join(missing)}. Add what is "
            "missing, or write the study file by hand."
        )
    # What a file has to warn of, it says when it is reconstructed.
    with warnings.catch_warnings(action="ignore", category=PetmrWarning):
        position = _position(_read(Image, folder / _OSEM, {}).grid)
        geometry = _read(Sinogram, folder / _PROMPTS, {"patient_position": position}).geometry
        gantry = {"patient_position": geometry.patient_position, "offset_mm": geometry.offset_mm}
        osem, kappa = (_read(Image, folder / name, gantry) for name in (_OSEM, _KAPPA))
    for name, image in ((_OSEM, osem), (_KAPPA, kappa)):
        if (stated := _position(image.grid)) != geometry.patient_position:
            raise InputError(
                f"{folder / name}: says that the patient lay {stated}, and the other files "
                f"{geometry.patient_position}. Correct the headers' lines on the patient."
            )
        if not 0 < image.array.max() < math.inf:
            raise InputError(f"{folder / name}: is empty, or holds NaN or infinity. Make it again.")
    apart_mm = np.abs(kappa.grid.corners_mm - osem.grid.corners_mm).max()
    if kappa.grid.shape != osem.grid.shape or apart_mm > _ROUNDING_MM:
        raise InputError(
            f"{folder / _KAPPA}: has {kappa.grid}, and {_OSEM} {osem.grid}. Make both on one grid."
        )
    epsilon = _EPSILON * float(osem.array.max())
    return Problem(folder, geometry, osem.grid, epsilon, _factor(folder / _FACTOR_FILE))


def problem_text(problem: Problem, home: Path) -> str:
    """For a study file in the folder `home`."""
    geometry, grid = problem.geometry, problem.grid
    files = {name: path_text(problem.folder / name, home) for name in LAYOUT}
    sizes, (backend, reason) = grid.voxel_size_mm, _backend(problem)
    offset_mm = (grid.affine - geometry.grid(grid.shape, sizes).affine)[:3, 3]
    place = [f"shape = {list(grid.shape)}", f"voxel_size_mm = {sizes.round(9).tolist()}"]
    if np.abs(offset_mm).max() > _ROUNDING_MM:
        place.append(f"grid_offset_mm = {(offset_mm.round(4) + 0).tolist()}")
    if geometry.patient_position != "HFS":
        place.append(f"patient_position = {value_text(geometry.patient_position)}")
    if any(geometry.offset_mm):
        place.append("offset_mm = [0, 0, 0]  # as in STIR; remove it to follow the bed")
    factor, source = _factor_and_source(problem)
    lines = [
        "# Made by petmr init: PETRIC's problem, which has no PSF, decay or calibration.",
        f"version = {STUDY_VERSION}",
        '\n[channels.pet]\nmodality = "pet"',
        f"data = {files[_PROMPTS]}",
        f"norm = {files[_FACTORS]}  # with the attenuation",
        f"additive_term = {files[_TERM]}",
        f"initial = {files[_OSEM]}",
        *place,
        f"backend = {value_text(backend)}  # {reason}",
        'model = "stir-cylinder"',
        "\n[guides.kappa]  # remove it for a guided prior, which would take it for anatomy",
        f"image = {files[_KAPPA]}",
        '\n[prior]\nname = "rdp"\nkappa = "kappa"\ngamma = 2',
        f"penalisation_factor = {factor!r}  # {source}",
        f"stir_epsilon = {problem.epsilon:.7g}  # {_EPSILON} of the first image's maximum",
        f'\n[solver]\nname = "svrg"\niterations = {_ITERATIONS}',
    ]
    return "\n".join(lines) + "\n"


def problem_account(problem: Problem) -> str:
    (factor, source), (backend, reason) = _factor_and_source(problem), _backend(problem)
    chosen = {
        "PET": f"{_PROMPTS}: {problem.geometry}",
        "model": f"{_FACTORS} × (projection + {_TERM}), with no PSF",
        "backend": f"{backend}: {reason}",
        "grid": f"{_OSEM}, which is also the first image: {problem.grid}",
        "prior": f"rdp with {_KAPPA}, γ = 2, ε = {problem.epsilon:.4g}, β = {factor:.4g}: {source}",
        "solver": f"svrg, {_ITERATIONS} iterations",
        "unit": f"counts/mm; STIR's values are {problem.grid.voxel_size_mm[2]:.6g} times those",
    }
    lines = [f"Chosen, as PETRIC's problem in {problem.folder}"]
    lines += [f"  {role:9}{text}" for role, text in chosen.items()]
    if (problem.folder / "PETRIC").is_dir():
        lines += [
            "Left out",
            "  PETRIC: the reference image and regions, which only score a result",
        ]
    return "\n".join(lines)


def _read(kind: type[Kind], path: Path, options: dict[str, Any]) -> Kind:
    if not isinstance(content := read(path, options), kind):
        raise InputError(f"{path}: holds no {kind.__name__.lower()}. Put the right file there.")
    return content


def _position(grid: Grid) -> PatientPosition:
    """An Interfile image lies along the gantry's axes."""
    positions: tuple[PatientPosition, ...] = get_args(PatientPosition)
    return max(positions, key=lambda p: np.vdot(gantry_to_patient(p)[2::-1, :3], grid.directions))


def _factor(path: Path) -> float | None:
    if not (path.exists() or path.is_symlink()):
        return None
    with reading(path):
        text = " ".join(line.partition("#")[0] for line in read_text(path).splitlines())
        try:
            factor = float(text)
        except ValueError:
            factor = math.nan
        if not 0 <= factor < math.inf:
            raise InputError("must hold one number from 0 up. Correct it, or remove it for 1/700.")
    return factor


def _factor_and_source(problem: Problem) -> tuple[float, str]:
    if problem.factor is None:
        return _USUAL_FACTOR, f"PETRIC's default, for there is no {_FACTOR_FILE}"
    return problem.factor, f"from {_FACTOR_FILE}"


def _backend(problem: Problem) -> tuple[str, str]:
    """The quickest that has the model of PETRIC's projector, parallelproj; and why."""
    geometry, slice_mm = problem.geometry, problem.grid.voxel_size_mm[0]
    if not geometry.scanner.is_cylindrical:
        return "parallelproj", "STIR's own, for block geometry. It needs STIR"
    if geometry.tof_bins > 1:
        return "single-ray", "parallelproj's model, with time of flight"
    planes_mm = [
        s.plane_spacing_rings * geometry.scanner.ring_spacing_mm for s in geometry.segments
    ]
    if np.allclose(planes_mm, slice_mm, rtol=1e-4):
        return "native", "equal to parallelproj for these planes and slices"
    return "single-ray", "parallelproj's model, for planes and slices that differ in thickness"
