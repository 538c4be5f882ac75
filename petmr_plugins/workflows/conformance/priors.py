"""The checks of a prior, for each capability that it has."""

from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from ...base.arrays import Array, inner
from ...model.priors import (
    Composite,
    Denoiser,
    Differentiable,
    Generative,
    Images,
    Prior,
    Proximal,
    Reweighted,
    Separable,
)
from ...model.study import Study
from ...plugins.lookup import default_solver, get_solver, solvers_for
from ...running.guards import result_fault
from . import calculus
from .findings import Checks, Fault
from .manners import check_repeatable, check_unchanged, copies, distance
from .phase import check_phase
from .samples import rough_images
from .solvers import check_descent

_MOST_CLEANING = 0.55
_METHODS = ("value", "gradient", "prox", "penalty", "composite", "denoise", "generator")


def prior_checks(prior: Prior, study: Study) -> Checks:
    if not solvers_for(type(prior)):
        own = [name for name in vars(type(prior)) if name not in _METHODS]
        typos = (
            f". Its {name}() may be meant as {meant}()"
            for name in own
            for meant in get_close_matches(name, _METHODS, 1, 0.8)
        )
        raise Fault(
            "no installed solver fits it. Give the prior a capability: value() and gradient(), "
            "value() and prox(), penalty(), composite(), denoise() or generator()" + "".join(typos)
        )
    prior.check_names("prior", study.channels, study.guides, study.source.left_out)
    trial = _Trial(prior, study)
    for method in trial.methods:
        what, call = f"{method}()", partial(trial.call, method)
        yield f"{what} gives sound shapes and types", partial(trial.types, method)
        unchanged = partial(check_unchanged, what, call, trial.x, study)
        yield f"{what} leaves its inputs alone", unchanged
        yield f"{what} takes images with flat parts", partial(trial.flat, method)
        yield f"{what} is repeatable", partial(check_repeatable, what, call, trial.x)
    claims: list[tuple[type, str, Callable[[], None]]] = [
        (Differentiable, "gradient() is the derivative of value()", trial.gradient),
        (Separable, "each term() agrees with the whole", trial.terms),
        (Reweighted, "penalty() is a quadratic under its majorant", trial.penalties),
        (Proximal, "prox() minimises its problem", trial.prox),
        (Denoiser, "denoise() keeps the image", trial.denoising),
        (Composite, "composite() has exact adjoints and a true prox", trial.composite),
        (Generative, "generator() has a true gradient", trial.generator),
    ]
    yield from ((title, check) for claim, title, check in claims if isinstance(prior, claim))
    yield "its default solver lowers the objective", trial.descent
    if any(channel.modality == "mr" for channel in study.channels.values()):
        yield "it keeps MR signal whose phase changes quickly", partial(check_phase, prior, study)


class _Trial:
    def __init__(self, prior: Any, study: Study) -> None:
        self.prior, self.study, self.x = prior, study, rough_images(study)
        self.steps = {name: 1 / channel.curvature for name, channel in study.channels.items()}
        abilities = {
            "value": isinstance(prior, Differentiable | Proximal),
            "gradient": isinstance(prior, Differentiable),
            "prox": isinstance(prior, Proximal),
            "denoise": isinstance(prior, Denoiser),
            "penalty": isinstance(prior, Reweighted),
        }
        self.methods = [name for name, has_it in abilities.items() if has_it]

    def call(self, method: str, images: Images) -> Any:
        """A penalty counts as its gradient at the images."""
        if method == "penalty":
            return {n: self._sound(method, images, n).gradient(images[n]) for n in list(images)}
        return self._sound(method, images, *[dict(self.steps)] * (method == "prox"))

    def _sound(self, method: str, images: Images, *more: Any) -> Any:
        result = getattr(self.prior, method)(self.study, images, *more)
        if fault := result_fault(method, result, self.x, *more[:1]):
            raise Fault(f"{method}() gave {fault}")
        return result

    def types(self, method: str) -> None:
        result = self.call(method, copies(self.x))
        for name, image in self.x.items() if method != "value" else ():
            if result[name].dtype not in (image.dtype, np.float32):
                raise Fault(
                    f"{method}() gave {result[name].dtype} for '{name}', which is {image.dtype}. "
                    "That doubles the time and memory of a run; end it with .astype(image.dtype)"
                )

    def flat(self, method: str) -> None:
        self.call(method, copies(self.x))
        flat = copies(self.x)
        for name, image in flat.items():
            width = image.shape[2] // 4
            image[..., :width], image[..., -width:] = 0, self.study.channels[name].intensity
        try:
            self.call(method, flat)
        except Fault as fault:
            raise Fault(
                f"{fault} where the image is flat or zero, as it is in air. Look for 0 / 0, and "
                "add a small number under the root or to the divisor"
            ) from None

    def denoising(self) -> None:
        cleaned = self.call("denoise", copies(self.x))
        for name, image in self.x.items():
            if (gap := distance(cleaned[name], image)) > _MOST_CLEANING:
                raise Fault(
                    f"denoise() changed '{name}' by {gap:.0%}. It must return the whole image, in "
                    "its own unit and orientation, and for MR with its phase"
                )

    def _value_in(self, name: str, image: Array) -> float:
        return float(self.call("value", copies({**self.x, name: image})))

    def gradient(self) -> None:
        slopes = copies(self.call("gradient", copies(self.x)))
        for name, image in self.x.items():
            what, value = f"gradient() for '{name}'", partial(self._value_in, name)
            calculus.check_gradient(what, value, slopes[name], image)

    def terms(self) -> None:
        terms = {name: self.prior.term(self.study, name) for name in self.x}
        total = sum(term.value(self.x[name].copy()) for name, term in terms.items())
        if distance(total, self.call("value", copies(self.x))) > 1e-4:
            raise Fault("the values of the terms do not add up to value()")
        for name, term in terms.items():
            what, image = f"term() for '{name}'", self.x[name]
            slope = term.gradient(image.copy())
            calculus.check_gradient(f"the gradient of {what}", term.value, slope, image)
            diagonal = term.hessian_diagonal(image.copy())
            if np.shape(diagonal) != image.shape or not (np.real(diagonal) >= 0).all():
                raise Fault(f"hessian_diagonal() of {what} must be an image that is never negative")

    def penalties(self) -> None:
        for name, image in self.x.items():
            penalty = self._sound("penalty", copies(self.x), name)
            calculus.check_quadratic(f"the penalty on '{name}'", penalty, image)

    def prox(self) -> None:
        for factor in (1, 30):  # a weak prior shows only in a long step
            steps = {name: factor * step for name, step in self.steps.items()}
            z = copies(self._sound("prox", copies(self.x), dict(steps)))
            calculus.check_prox("prox()", partial(self.call, "value"), z, self.x, steps)

    def composite(self) -> None:
        whole = self.prior.composite(self.study)
        for kind, operators in (("transform", whole.transforms), ("auxiliary", whole.auxiliaries)):
            for name, operator in operators.items():
                calculus.check_adjoint(f"the {kind} of '{name}'", operator)
        fields = {name: whole.transforms[name](image) for name, image in self.x.items()}
        step = sum(inner(each, each) for each in fields.values()) / (whole.value(fields) or 1) / 4
        what, prox = "the composition's prox()", lambda given: whole.prox(given, step)
        check_unchanged(what, prox, fields)
        z = prox(copies(fields))
        calculus.check_prox(what, whole.value, z, fields, dict.fromkeys(fields, step))

    def generator(self) -> None:
        generator = self.prior.generator(self.study)
        weights = {name: 1 / step for name, step in self.steps.items()}
        check_unchanged("rescale()", generator.rescale, self.x)
        check_unchanged("encode()", lambda given: generator.encode(given, self.steps), self.x)
        code = generator.encode(copies(self.x), self.steps)

        def cost(trial: Array) -> float:
            drawn = generator.decode(trial)
            if fault := result_fault("decode", drawn, self.x):
                raise Fault(f"decode() gave {fault}")
            gaps = {name: drawn[name] - image for name, image in self.x.items()}
            return sum(weights[name] * inner(gap, gap) / 2 for name, gap in gaps.items())

        slope = generator.gradient(code.copy(), copies(self.x), weights)
        calculus.check_gradient("the generator's gradient()", cost, slope, code)

    def descent(self) -> None:
        for method in self.methods:  # a wrong shape is told as that, and not as what follows
            self.call(method, copies(self.x))
        check_descent(self.study, self.prior, get_solver(default_solver(type(self.prior))))
