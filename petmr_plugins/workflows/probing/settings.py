"""What `petmr probe` can be told."""

from typing import Annotated

from pydantic import BeforeValidator, Field, NonNegativeInt

from ...base.settings import PerChannel, Settings

USUAL_CONTRASTS = {"pet": (0.5, 1.5), "mr": (0.3, 0.8)}

_OneOrSeveral = BeforeValidator(lambda v: (v,) if isinstance(v, int | float) else v)
_Sizes = Annotated[
    tuple[Annotated[float, Field(ge=1, le=100)], ...], _OneOrSeveral, Field(min_length=1)
]
_Contrasts = Annotated[
    tuple[Annotated[float, Field(ge=0.01, le=100)], ...], _OneOrSeveral, Field(min_length=1)
]
_Millimetres = Annotated[float, Field(ge=-100, le=100)]


class Probing(Settings):
    sizes_mm: _Sizes = (7.0, 11.0, 16.0)
    """The lesions' diameters."""
    contrasts: PerChannel[_Contrasts] | None = None
    """What a lesion adds, as multiples of its channel's bright tissue. By default 0.5 and 1.5 for
    PET, and 0.3 and 0.8 for MR."""
    repeats: Annotated[int, Field(ge=1, le=50)] = 3
    """Lesions of each size and contrast, as far as there is room."""
    centres_mm: tuple[tuple[float, float, float], ...] = ()
    """Places [left, posterior, superior] to use, by falling size and rising contrast, and then
    again. By default the most uniform tissue that all channels see."""
    shift_mm: tuple[_Millimetres, _Millimetres, _Millimetres] = (0.0, 0.0, 0.0)
    """[left, posterior, superior]: also reconstruct with one channel misplaced by this."""
    shifted: str | None = None
    """That channel. By default the first PET channel, or else the first."""
    seed: NonNegativeInt = 0
    """Of the counts that are added."""
