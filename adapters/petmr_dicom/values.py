"""Numbers and private attributes, however a header spells them."""

import math
from collections.abc import Sequence
from typing import Any


def text_of(value: Any) -> str:
    """A private attribute of a file that states no types arrives as bytes."""
    if isinstance(value, bytes):
        value = value.decode("ascii", "replace")
    return "" if value is None else str(value).strip(" \0")


def numbers_of(value: Any) -> list[float]:
    """Also from text, and with a decimal comma. Empty unless all are finite numbers."""
    is_several = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    parts = map(text_of, value) if is_several else text_of(value).split("\\")
    try:
        numbers = [float(part.replace(",", ".")) for part in parts]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def number_of(value: Any) -> float | None:
    numbers = numbers_of(value)
    return numbers[0] if len(numbers) == 1 else None


def positive(value: Any) -> float | None:
    """Scanners write 0 for what was never entered."""
    number = number_of(value)
    return number if number and number > 0 else None


def words_of(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else [str(word) for word in value or ()]


def code_of(value: Any) -> str:
    return "".join(letter for letter in str(value or "")[:16] if letter.isalnum()).upper()


def decimal(value: float) -> str:
    return f"{value:.10g}"


def first_value(sources: Sequence[Any], *keywords: str) -> Any:
    found = (source.get(keyword) for keyword in keywords for source in sources)
    return next((each for each in found if each not in (None, "")), None)


def private_value(sources: Sequence[Any], group: int, creator: str, offset: int) -> Any:
    """From its creator's block; or from the first, if an anonymiser has left that unnamed."""
    for source in sources:
        owners = {
            element.tag.element: text_of(element.value).casefold()
            for element in source[(group, 0x10) : (group, 0x100)]
        }
        blocks = [block for block, owner in owners.items() if owner == creator.casefold()]
        for block in blocks or [0x10] * (not owners.get(0x10)):
            if (tag := (group, block << 8 | offset)) in source:
                return source[tag].value
    return None
