"""One form for the splitting solvers, whether a prior is composite or has a proximal map."""

import math

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, Images

_FIRMNESS = 2.0


class _OnImages:
    """A proximal prior, as a function of its images times the roots of their curvatures."""

    def __init__(self, study: petmr.Study, prior: petmr.Proximal) -> None:
        self._study, self._prior = study, prior
        self._scales = {name: math.sqrt(c.curvature) for name, c in study.channels.items()}
        self.auxiliaries: dict[str, petmr.LinearOperator] = {}
        self.transforms = {
            name: petmr.Diagonal(
                np.full(channel.grid.shape, self._scales[name], channel.operator.dtype)
            )
            for name, channel in study.channels.items()
        }

    def value(self, fields: Images) -> float:
        return self._prior.value(self._study, self._images(fields))

    def prox(self, fields: Images, step: float) -> Images:
        steps = {name: step / scale**2 for name, scale in self._scales.items()}
        moved = self._prior.prox(self._study, self._images(fields), steps)
        return {name: moved[name] * scale for name, scale in self._scales.items()}

    def _images(self, fields: Images) -> Images:
        return {name: fields[name] / scale for name, scale in self._scales.items()}


def composition_of(
    study: petmr.Study, prior: petmr.Composite | petmr.Proximal, images: Images
) -> tuple[petmr.Composition, float]:
    """The composition, and the weight ρ of the tie between the images and its fields.

    For a norm, this ρ makes the proximal map's threshold about the size of a typical field.
    """
    if not isinstance(prior, petmr.Composite):
        return _OnImages(study, prior), 1.0
    whole = prior.composite(study)
    fields = fields_of(whole, images, {})
    value, energy = whole.value(fields), sum(petmr.inner(each, each) for each in fields.values())
    return whole, _FIRMNESS * value / energy if value > 0 and energy > 0 else 1.0


def fields_of(whole: petmr.Composition, x: Images, w: Images) -> dict[str, Array]:
    """D x + B w."""
    fields = {name: transform(x[name]) for name, transform in whole.transforms.items()}
    return fields | {name: fields[name] + whole.auxiliaries[name](w[name]) for name in w}


def zero_auxiliaries(whole: petmr.Composition) -> dict[str, Array]:
    return {name: np.zeros(op.input_shape, op.dtype) for name, op in whole.auxiliaries.items()}
