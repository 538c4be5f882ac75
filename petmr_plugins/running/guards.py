"""Checks on what plugins hand to the loop. A wrong shape could broadcast, and go unnoticed."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np

from ..base.arrays import shape_text
from ..base.blame import blamed
from ..base.errors import InputError, PetmrError, warn
from ..maths.image import Image
from ..model.priors import Images, Prior
from ..model.solvers import Solver, State
from ..model.study import Study, check_names
from ..plugins.lookup import credit

_METHODS = ("value", "gradient", "prox", "denoise", "penalty")
_CURE = "Run petmr check on it, and report this to its author."


def guarded(prior: Prior) -> Prior:
    """The same prior, whose capabilities now raise where they would return something unsound."""
    twin = copy.copy(prior)
    object.__setattr__(twin, "__class__", _guarded_class(type(prior)))
    return twin


@cache
def _guarded_class(cls: type[Prior]) -> type[Prior]:
    names = [name for name in _METHODS if callable(getattr(cls, name, None))]
    if not names or "__wrapped__" in vars(cls):
        return cls
    body = {name: _guard(name) for name in names}
    identity = {"__module__": cls.__module__, "__qualname__": cls.__qualname__, "__wrapped__": cls}
    return type(cls.__name__, (cls,), body | identity)


def _guard(name: str) -> Callable[..., Any]:
    def call(prior: Prior, *arguments: Any, **named: Any) -> Any:
        # A prior may call its own methods in other ways.
        is_usual = len(arguments) > 1 and all(map(isinstance, arguments, (Study, Mapping)))
        images = dict(arguments[1]) if is_usual else {}
        before = _samples(images)
        with blamed(lambda: f"{name}() of {credit('prior', prior)}"):
            result = getattr(super(type(prior), prior), name)(*arguments, **named)
        if not is_usual:
            return result
        if _samples(arguments[1]) != before:
            raise PetmrError(f"{name}() of {credit('prior', prior)} changed its input. {_CURE}")
        fault = result_fault(name, result, images, *arguments[2:3])
        # A solver's NaN is not the prior's fault.
        if fault and all(np.isfinite(image).all() for image in images.values()):
            raise PetmrError(f"{name}() of {credit('prior', prior)} gave {fault}. {_CURE}")
        return result

    return call


def _samples(images: Images) -> dict[str, bytes]:
    """Enough voxels to notice a change in place, at next to no cost."""
    return {n: np.asarray(x).flat[:: np.size(x) // 2000 | 1].tobytes() for n, x in images.items()}


def result_fault(method: str, result: Any, images: Images, name: Any = None) -> str | None:
    """What is wrong with what a prior's `method` gave for `images`, and for the channel `name`."""
    if method == "value":
        if not isinstance(result, Real):
            return f"{_kind(result)} in place of a real number"
        return "NaN" if math.isnan(result) else None
    if method == "penalty":
        if not hasattr(result, "majorant"):
            return f"{_kind(result)} in place of a QuadraticPenalty"
        return images_fault({name: result.majorant}, {name: images[name]}) if name else None
    return images_fault(result, images)


def images_fault(found: object, like: Images) -> str | None:
    """What keeps `found` from being finite images such as `like`, in words that follow "gave"."""
    if not isinstance(found, Mapping):
        return f"{_kind(found)} in place of a dict with an array for each channel"
    for name, model in like.items():
        image = found.get(name)
        if not isinstance(image, np.ndarray) or image.dtype.kind not in "iufc":
            return f"{_kind(image)} in place of an array of numbers for channel '{name}'"
        if image.shape != model.shape:
            return (
                f"{shape_text(image.shape) or 'one number'} for channel '{name}', whose grid is "
                f"{shape_text(model.shape)}"
            )
        if np.iscomplexobj(image) and not np.iscomplexobj(model):
            return f"complex values for channel '{name}', which is real"
        if not np.isfinite(image).all():
            return f"NaN or infinite values in channel '{name}'"
    return None


def _kind(value: object) -> str:
    return "nothing" if value is None else f"a {type(value).__name__}"


class Referee:
    """Judges a run's states, and says who is at fault."""

    def __init__(self, study: Study, prior: Prior, solver: Solver) -> None:
        self._study, self._prior, self._solver = study, prior, solver
        self.notes: list[str] = []
        self._models = {
            name: np.broadcast_to(np.zeros((), channel.operator.dtype), channel.grid.shape)
            for name, channel in study.channels.items()
        }

    def culprit(self, iteration: int) -> str:
        backends = dict.fromkeys(filter(None, map(self._backend, self._study.channels)))
        return (
            f"{credit('prior', self._prior)} with {credit('solver', self._solver)}"
            f"{''.join(f' and {each}' for each in backends)}, at iteration {iteration},"
        )

    def fault(self, state: object) -> str | None:
        if not isinstance(state, State):
            return f"{_kind(state)} in place of a State"
        if state.penalty is not None and math.isnan(state.penalty):
            return images_fault(state.images, self._models) or "NaN as the penalty"
        drawn = images_fault(state.generated, self._models) if state.generated else None
        return images_fault(state.images, self._models) or drawn or self._further_fault(state)

    def checked(self, state: Any, iteration: int) -> State:
        """With read-only copies of the images, and without the solver's memory."""
        if fault := self.fault(state):
            if "NaN" in fault:
                self.check_operators()
            cure = "Try a lower strength, or run petmr check." if "NaN" in fault else _CURE
            raise PetmrError(f"{self.culprit(iteration)} gave {fault}. {cure}")
        penalty = None if state.penalty is None else float(state.penalty)
        generated = state.generated and self._copies(state.generated)
        extras = {
            name: replace(image, array=image.array.copy())
            for name, image in {**self._strays(state), **state.extras}.items()
        }
        misfit = {name: float(value) for name, value in state.misfit.items()}
        images = self._copies(state.images)
        return State(images, penalty, generated=generated, extras=extras, misfit=misfit)

    def _further_fault(self, state: State) -> str | None:
        for name in state.misfit.keys() - self._models.keys():
            return f"a misfit for '{name}', which is no channel"
        for name, image in state.extras.items():
            if not isinstance(image, Image):
                return f"{_kind(image)} in place of an Image as its extra '{name}'"
            if not np.isfinite(image.array).all():
                return f"NaN or infinite values in its extra '{name}'"
        if self._are_free(state.extras):
            return None
        return f"the extras {list(state.extras)}, whose names could not be those of more channels"

    def _are_free(self, names: Iterable[object]) -> bool:
        try:
            check_names(self._models, [*self._study.guides, *names])  # type: ignore[list-item]
        except (InputError, TypeError):
            return False
        return True

    def _strays(self, state: State) -> dict[str, Image]:
        """Images that are no channel's. One is kept if its grid is beyond doubt."""
        kept: dict[str, Image] = {}
        for name in (name for name in state.images if name not in self._models):
            array, grids = state.images[name], [each.grid for each in self._study.channels.values()]
            grids = [each for each in grids if each.shape == getattr(array, "shape", None)]
            fate = "dropped"
            is_placed = grids and all(map(grids[0].matches, grids))
            is_sound = is_placed and not images_fault({name: array}, {name: array})
            if is_sound and self._are_free([*kept, name]):
                kept[name], fate = Image(array, grids[0]), "kept on the grid of its shape"
            note = (
                f"{credit('solver', self._solver)} gave an image '{name}' that is no channel's, so "
                f"it is {fate}. To state its grid and unit, give it in State.extras."
            )
            if note not in self.notes:
                self.notes.append(note)
                warn(note)
        return kept

    def check_operators(self) -> None:
        """After a failure: a model that gives NaN would have made anything fail."""
        for name, channel in self._study.channels.items():
            who = self._backend(name) or "the operator"
            with blamed(lambda: f"{who}, for channel '{name}',"):  # noqa: B023  (called at once)
                there = channel.operator(np.ones(channel.grid.shape, np.float32))
                back = channel.operator.H(there)
            if not np.isfinite(back).all():
                raise PetmrError(
                    f"{who} gives NaN or infinite values for channel '{name}'. {_CURE}"
                )

    def _backend(self, channel: str) -> str | None:
        name = self._study.source.channels.get(channel, {}).get("backend", "native")
        return None if name == "native" else credit("backend", name)

    def _copies(self, images: Images) -> Images:
        copies = {name: np.array(images[name], each.dtype) for name, each in self._models.items()}
        for image in copies.values():
            image.flags.writeable = False
        return MappingProxyType(copies)
