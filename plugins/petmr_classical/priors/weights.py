"""What sets a prior's weight, and keeping what a prior has worked out for a study."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar
from weakref import WeakKeyDictionary

from pydantic import Field

import petmr_plugins as petmr

Strength = Annotated[float, Field(ge=0, le=1e6)]
Built = TypeVar("Built")

_latest: WeakKeyDictionary[petmr.Study, tuple[petmr.Prior, Any]] = WeakKeyDictionary()


def weight_of(
    strength: Mapping[str, float] | float,
    name: str,
    channel: petmr.Channel,
    by_modality: Mapping[str, float],
) -> float:
    """The weight of a penalty on image / intensity. Against the data term it grows with the noise.

    The constants `by_modality` come from simulated heads; see docs/methods.md.
    """
    scale = channel.prior_weight * channel.intensity**2
    return petmr.for_channel(strength, name, 1.0) * by_modality[channel.modality] * scale


def once(prior: petmr.Prior, study: petmr.Study, build: Callable[[petmr.Study], Built]) -> Built:
    """`build(study)`, kept while this is the latest prior to be used on that study."""
    if (kept := _latest.get(study)) is None or kept[0] is not prior:
        kept = _latest[study] = (prior, build(study))
    return kept[1]
