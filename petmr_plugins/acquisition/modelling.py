"""Calling a channel's model plugins, each in its step."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

from ..base.blame import blamed
from ..base.errors import InputError, PetmrError
from ..model.channel import Channel
from ..model.data.kspace import KSpace
from ..model.data.sinogram import Sinogram
from ..plugins.lookup import credit, get_model, name_of
from ..plugins.models import ChannelModel
from .parts import Parts

Models: TypeAlias = str | ChannelModel | Sequence[str | ChannelModel]
T = TypeVar("T")


def models_named(given: Models) -> list[ChannelModel]:
    several = [given] if isinstance(given, str | ChannelModel) else given
    return [each if isinstance(each, ChannelModel) else get_model(each) for each in several]


def check_models(
    models: Iterable[ChannelModel], data: Sinogram | KSpace, *, has_mu_map: bool = False
) -> None:
    modality = "pet" if isinstance(data, Sinogram) else "mr"
    for model in models:
        name = name_of("model", model)
        if modality not in model.modalities:
            raise InputError(f"model '{name}' is not for {modality.upper()}. Remove it.")
        if model.needs_mu_map and not has_mu_map:
            raise InputError(f"{name} cannot be modelled without a mu_map. Give one.")
        _called(model, "check", data)


def corrected_by(models: Iterable[ChannelModel], parts: T) -> T:
    for model in models:
        parts = _changed(model, "correct", parts, type(parts))
    return parts


def built_by(models: Iterable[ChannelModel], parts: Parts) -> Channel:
    channel = parts.channel()
    for model in models:
        if (built := _changed(model, "build", channel, Channel)) is not channel:
            said = f"{built.description} Built by model '{name_of('model', model)}'.".lstrip()
            channel = built._alike(description=said)
    return channel


def _changed(model: ChannelModel, method: str, given: T, kind: type[T]) -> T:
    if not isinstance(result := _called(model, method, given), kind):
        raise PetmrError(
            f"{method}() of {credit('model', model)} gave a {type(result).__name__}, and no "
            f"{kind.__name__}. Run petmr check on it, and report this to its author."
        )
    return result


def _called(model: ChannelModel, method: str, argument: object) -> Any:
    with blamed(lambda: f"{method}() of {credit('model', model)}"):
        return getattr(model, method)(argument)
