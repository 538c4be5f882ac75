"""Writing files so that nothing is half-written, and nothing is overwritten unasked."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError, PetmrError

SCRATCH_PREFIX = ".petmr-half-written-"
_LONGEST_NAME = 255


def check_writable(
    folder: Path, names: Iterable[str], *, overwrite: bool, has_flag: bool = True
) -> None:
    """Refuse now, and create nothing, if `names` could not be written into `folder` later."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Choose another output folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to. Choose another output folder.")
    for target in (folder / name for name in names):
        if len(os.fsencode(target.name)) > _LONGEST_NAME:
            raise InputError(f"{target} has too long a name. Choose a shorter one.")
        if target.is_dir():
            raise InputError(f"{target} is a folder. Move it, or choose another output folder.")
        if os.path.lexists(target) and not overwrite:
            flag = ", or ask to replace it (--overwrite, or overwrite=True in Python)" * has_flag
            raise InputError(f"{target} already exists. Choose another place{flag}.")


def is_within(path: Path, inputs: Iterable[Path]) -> bool:
    """Whether `path` is one of `inputs`, or a slice of a series that one of them names: by its
    folder, or by another slice."""
    path = path.resolve()
    return any(
        path == each
        or (
            path.suffix == ".dcm"
            and (path.is_relative_to(each) or (path.parent, ".dcm") == (each.parent, each.suffix))
        )
        for each in map(Path.resolve, inputs)
    )


@contextmanager
def staged(
    folder: Path, *, overwrite: bool, replacing: Collection[Path] = (), keep: Collection[Path] = ()
) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block succeeds.

    Those of `replacing` that are not written anew are then removed. None of `keep` is touched.
    """
    check_writable(
        folder, [str(path.relative_to(folder)) for path in replacing], overwrite=overwrite
    )
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    stage = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=folder))
        yield stage
        names = sorted(str(p.relative_to(stage)) for p in stage.rglob("*") if p.is_file())
        check_writable(folder, names, overwrite=overwrite)
        for target in (folder / name for name in names):
            if is_within(target, keep) and os.path.lexists(target):
                raise InputError(
                    f"{target} is an input, and is never replaced. Choose another place."
                )
            check_writable(target.parent, (), overwrite=overwrite)
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(folder / name)
        for path in set(replacing) - {folder / name for name in names}:
            if not is_within(path, keep):
                path.unlink()
                with suppress(OSError):  # a folder goes with its last file
                    for parent in path.relative_to(folder).parents[:-1]:
                        (folder / parent).rmdir()
    except OSError as error:
        raise PetmrError(
            f"{folder}: writing failed ({error.strerror or error}). "
            "Free some space, or choose another folder."
        ) from error
    finally:
        if stage:
            shutil.rmtree(stage, ignore_errors=True)
        with suppress(OSError):  # they stay if they hold anything
            for path in created:
                path.rmdir()
