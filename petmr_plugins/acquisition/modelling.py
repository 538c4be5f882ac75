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
_STEPS = ("check", "correct", "build")
_NO_MU_MAP = "{} cannot be modelled without a mu_map. Give one."


def models_named(given: Models) -> list[ChannelModel]:
    several = [given] if isinstance(given, str | ChannelModel) else given
    return [each if isinstance(each, ChannelModel) else get_model(each) for each in several]


def check_models(
    models: Iterable[ChannelModel], data: Sinogram | KSpace, *, has_mu_map: bool = False
) -> None:
    modality = "pet" if isinstance(data, Sinogram) else "mr"
    for model in models:
        name = name_of("model", model)
        if all(getattr(type(model), step) is getattr(ChannelModel, step) for step in _STEPS):
            raise PetmrError(f"{credit('model', model)} has none of: {', '.join(_STEPS)}. Add one.")
        if modality not in model.modalities:
            raise InputError(
                f"model '{name}' is not for {modality.upper()}: its modalities are "
                f"{model.modalities!r}. Remove it."
            )
        if not has_mu_map and model.needs_mu_map:
            raise InputError(_NO_MU_MAP.format(name))
        has_mu_map |= type(model).correct is not ChannelModel.correct  # it may bring one
        _called(model, "check", data)


def corrected_by(models: Iterable[ChannelModel], parts: T) -> T:
    for model in models:
        if model.needs_mu_map and getattr(parts, "mu_map", None) is None:
            raise InputError(_NO_MU_MAP.format(name_of("model", model)))
        parts = _changed(model, "correct", parts, type(parts))
    return parts


def built_by(models: Sequence[ChannelModel], parts: Parts) -> Channel:
    usual = channel = parts.channel()
    for model in models:
        if (channel := _changed(model, "build", channel, Channel)).modality != usual.modality:
            raise PetmrError(
                f"build() of {credit('model', model)} made a channel that counts as "
                f"{channel.modality.upper()}. Gaussian noise or a complex operator does; for PET, "
                "let a noise model of your own hold the Gaussian."
            )
    names = ", ".join(name_of("model", each) for each in models)
    said = f"{channel.description} Model plugins: {names}.".lstrip()
    return channel._alike(description=said) if models else channel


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
