"""The errors and warnings that are addressed to users."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class PetmrError(Exception):
    """A failure whose message says all that a user needs: no traceback is shown for it."""


class InputError(PetmrError, ValueError):
    """Bad input. The message names the file, the cause and the cure."""


class PetmrWarning(UserWarning):
    """Something was assumed or skipped, and the user should know."""


def warn(message: str) -> None:
    """Tell the user about an assumption. Raised while a study loads, it reaches the report too."""
    warnings.warn(message, PetmrWarning, stacklevel=2)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The cure for a misspelt word: the nearest choice, or else all of them."""
    from difflib import get_close_matches

    known = sorted(choices)
    begun = [choice for choice in known if word and choice.lower().startswith(word.lower())]
    if nearest := get_close_matches(word.lower(), known, n=1) or begun:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known)}." if known else "Remove it."


def install_line(extra: str, packages: str) -> str:
    return (
        f"Install it with: pip install '.[{extra}]' in a clone of petmr-plugins, or pip install "
        f"{packages}."
    )


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a key) in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Collect our warnings for the record, and then issue all warnings as usual."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PetmrWarning)
        yield notes
    for each in caught:
        if issubclass(each.category, PetmrWarning):
            notes += {str(each.message)} - set(notes)
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
