"""Arrays out of a .npy, .npz or .mat file. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from petmr_plugins import Array, InputError, check_size

_DAMAGE = (KeyError, IndexError, OverflowError, NotImplementedError, RuntimeError)
_BEST_COMPRESSION = 1100  # deflate cannot pack tighter
_MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}


def load_arrays(path: Path) -> dict[str, Array]:
    """The file's numeric arrays by name; that of a .npy file is named after the file."""
    try:
        if path.suffix.lower() == ".mat":
            variables = _matlab_variables(path)
        else:
            # Mapping a .npy checks its length before any memory is taken.
            loaded = np.load(path, mmap_mode="r", allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                variables = {path.stem: np.array(loaded)}
            else:
                with loaded:
                    _check_members(loaded.zip)
                    variables = dict(loaded)
    except InputError:
        raise
    except (ValueError, TypeError, SyntaxError, TokenError, zipfile.BadZipFile, *_DAMAGE) as error:
        raise InputError(
            f"{path.name} is truncated, or is not a plain array ({str(error).partition('. ')[0]}). "
            "Save it again."
        ) from None
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size
    }
    if not arrays:
        raise InputError(f"{path.name} holds no array of numbers. Save it again.")
    return arrays


def load_array(path: Path, variable: str | None, cure: str) -> Array:
    """The array named `variable`, or the only one. `cure` says how to choose among several."""
    arrays = load_arrays(path)
    if variable is None and len(arrays) == 1:
        (variable,) = arrays
    if variable not in arrays:
        raise InputError(f"{path.name} holds the arrays: {', '.join(arrays)}. {cure}")
    return arrays[variable]


def _check_members(archive: zipfile.ZipFile) -> None:
    """NumPy takes the memory that a member's header claims before it reads the member."""
    readers = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
    for member in (each for each in archive.infolist() if each.filename.endswith(".npy")):
        with archive.open(member) as file:
            shape, _, dtype = readers[min(2, np.lib.format.read_magic(file)[0])](file)
        _check_claim(member.filename, shape, dtype.itemsize, member.compress_size)


def _check_claim(name: str, shape: tuple[int, ...], width: int, stored_bytes: int) -> None:
    check_size(name, shape)
    if math.prod(shape) * width > _BEST_COMPRESSION * (stored_bytes + 1024):
        raise ValueError(f"{name} claims far more values than the file holds")


def _matlab_variables(path: Path) -> dict[str, Any]:
    from scipy.io import matlab

    try:
        if matlab.matfile_version(path)[0] == 2:
            return _hdf5_variables(path)
        listed = [entry for entry in matlab.whosmat(path) if entry[2] in _MATLAB_NUMBERS]
        for name, shape, _ in listed:
            _check_claim(name, shape, 1, path.stat().st_size)
        return matlab.loadmat(path, variable_names=[name for name, _, _ in listed])
    except matlab.MatReadError as error:
        raise ValueError(error) from None


def _hdf5_variables(path: Path) -> dict[str, Array]:
    """MATLAB 7.3 stores arrays transposed, and complex ones as pairs."""
    import h5py

    variables = {}
    with h5py.File(path, "r", locking=False) as file:
        for name, item in file.items():
            if isinstance(item, h5py.Dataset):
                _check_claim(name, item.shape, item.dtype.itemsize, path.stat().st_size)
                array = np.asarray(item[()]).T
                is_complex = array.dtype.names == ("real", "imag")
                variables[name] = array["real"] + 1j * array["imag"] if is_complex else array
    return variables
