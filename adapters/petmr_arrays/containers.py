"""Arrays out of a .npy, .npz or .mat file. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from petmr_plugins import Array, InputError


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
                    variables = dict(loaded)
    except InputError:
        raise
    except (ValueError, TypeError, SyntaxError, TokenError, zipfile.BadZipFile) as error:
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


def _matlab_variables(path: Path) -> dict[str, Any]:
    from scipy.io import matlab

    try:
        variables = matlab.loadmat(path)
    except NotImplementedError:
        raise InputError(f"{path.name} is a MATLAB 7.3 file. Save it with '-v7'.") from None
    except (matlab.MatReadError, IndexError) as error:
        raise ValueError(error) from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}
