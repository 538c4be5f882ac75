"""HDF5 through h5py: ``ismrmrd.Dataset`` opens for writing, and reads one row at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import InputError

_BEST_COMPRESSION = 1100  # deflate cannot pack tighter
_SMALL_BYTES = 2**20


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Read-only, and without a lock, which a read-only folder may not grant."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if "HeaderData/ExamData" in file:
                raise InputError(
                    "is GE's raw PET (RDF), which is not read. Convert it to an Interfile "
                    "sinogram with STIR's lm_to_projdata, and name that."
                )
            yield file
    except InputError:
        raise
    except (KeyError, RuntimeError, TypeError, ValueError) as error:  # h5py's words for damage
        raise OSError(error) from None


def check_stored(dataset: Any) -> None:
    """HDF5 lets a small file declare any size, and fills it with zeros."""
    petmr.check_size(f"'{dataset.name}'", dataset.shape)
    if dataset.nbytes > _SMALL_BYTES + _BEST_COMPRESSION * dataset.file.id.get_filesize():
        raise InputError(
            f"'{dataset.name}' claims {dataset.nbytes:,} bytes, far more than the file holds. "
            "Copy or convert the data again."
        )


def header_text(dataset: Any) -> bytes:
    if dataset.size != 1:
        raise InputError(f"'{dataset.name}' is not one XML text. Convert the data again.")
    return np.ravel(dataset[()])[0]
