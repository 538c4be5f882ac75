"""Naming the plugin, and its package, when it fails."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import PetmrError

_NOT_THE_CAUSE = ("contextlib", "importlib", "numba", "numpy", "pydantic", "scipy", "torch")


@contextmanager
def blamed(culprit: Callable[[], str], *, passing: tuple[type, ...] = ()) -> Iterator[None]:
    """Turn a failure that nobody foresaw into one line. Python still shows it as the cause."""
    try:
        yield
    except (PetmrError, MemoryError, Warning):
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, passing):
            raise
        raise PetmrError(
            f"{culprit()} failed with {failure_text(error)}. Report this to its author."
        ) from error


def failure_text(error: BaseException) -> str:
    """What went wrong, and where: the last line of a plugin on the way there, or else of ours."""
    text = " ".join(str(error).split()).rstrip(".")
    if isinstance(error, PetmrError):
        return text
    if "type=frozen_instance" in text:
        text = "its settings are frozen. Keep what it works out in a WeakKeyDictionary by study"
    frames = [
        (
            package != "petmr_plugins",
            depth,
            f" ({Path(frame.f_code.co_filename).name}, line {line})",
        )
        for depth, (frame, line) in enumerate(traceback.walk_tb(error.__traceback__))
        if (package := frame.f_globals.get("__name__", "").partition(".")[0]) not in _NOT_THE_CAUSE
    ]
    place = max(frames)[2] if frames and not isinstance(error, SyntaxError) else ""
    text = ": ".join(filter(None, [type(error).__name__, text])) + place
    lacks_name = isinstance(error, ImportError | AttributeError) and "petmr_plugins" in str(error)
    return text + "; it may need a newer petmr-plugins" * lacks_name
