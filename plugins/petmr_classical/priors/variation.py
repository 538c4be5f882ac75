"""Total variation and its joint and second-order forms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from .differences import Gradient, SlopeTerms, axes_of
from .norms import CellNorm, NuclearNorm, VoxelNorm
from .weights import Strength, once, weight_of

_ALONE, _JOINT = {"pet": 0.55, "mr": 0.3}, {"pet": 0.27, "mr": 0.27}
_MOST_DUAL_STEPS = 500
_DUAL_TOLERANCE = 2e-6


@dataclass(frozen=True)
class _Variation:
    """A norm of the gradients; and of the second-order terms after them, if there are slopes."""

    transforms: dict[str, Gradient]
    auxiliaries: dict[str, petmr.LinearOperator]
    first_norm: VoxelNorm | CellNorm | NuclearNorm
    second_norm: VoxelNorm | CellNorm
    second_order: float

    def value(self, fields: Images) -> float:
        single = {n: np.ascontiguousarray(f, self.transforms[n].dtype) for n, f in fields.items()}
        first, second = self._orders(single)
        bends = self.second_norm.value(second) if second else 0
        return self.first_norm.value(first) + self.second_order * bends

    def prox(self, fields: Images, step: float) -> Images:
        shrunk = {n: np.array(f, self.transforms[n].dtype, order="C") for n, f in fields.items()}
        first, second = self._orders(shrunk)
        self.first_norm.shrink(first, step)
        if second:
            self.second_norm.shrink(second, step * self.second_order)
        return shrunk

    def _orders(self, fields: Images) -> tuple[Images, Images]:
        counts = {name: each.input_shape[0] for name, each in self.auxiliaries.items()}
        first = {name: field[: counts.get(name)] for name, field in fields.items()}
        return first, {name: fields[name][count:] for name, count in counts.items()}


class _VariationPrior(petmr.Prior):
    default_solver = "admm"

    strength: petmr.PerChannel[Strength] = 1.0
    """Multiplies the derived λ: one number, or one for each channel."""

    def _variation(self, study: petmr.Study, coupling: str, second_order: float = 0) -> _Variation:
        channels = study.channels
        constants = _ALONE if coupling == "none" or len(channels) == 1 else _JOINT
        weights = {n: weight_of(self.strength, n, c, constants) for n, c in channels.items()}
        transforms = {}
        slopes: dict[str, petmr.LinearOperator] = {}
        for name, channel in channels.items():
            grid, dtype, spare = channel.grid, channel.operator.dtype, 0
            if second_order:
                slopes[name] = SlopeTerms(grid, dtype)
                spare = slopes[name].output_shape[0] - len(axes_of(grid))
            scale = math.sqrt(weights[name]) / channel.intensity
            transforms[name] = Gradient(grid, dtype, scale, spare)
        grids = {name: channel.grid for name, channel in channels.items()}
        if coupling == "none":
            alone = VoxelNorm(weights)
            return _Variation(transforms, slopes, alone, alone, second_order)
        joint = CellNorm(grids, weights)
        first = NuclearNorm(grids, joint) if coupling == "nuclear" else joint
        return _Variation(transforms, slopes, first, joint, second_order)


class TotalVariation(_VariationPrior):
    """R = Σ_c λ_c Σ_j ‖∇u_j‖,   u = image / intensity

    with forward differences, per smallest voxel edge. Channels are not coupled.

    Rudin, Osher and Fatemi, Physica D 60, 259 (1992).
    """

    def composite(self, study: petmr.Study) -> _Variation:
        return once(self, study, lambda s: self._variation(s, "none"))

    def value(self, study: petmr.Study, images: Images) -> float:
        whole = self.composite(study)
        return whole.value({name: op(images[name]) for name, op in whole.transforms.items()})

    def prox(self, study: petmr.Study, images: Images, steps: Mapping[str, float]) -> Images:
        """Accelerated steps on the dual (Beck and Teboulle, IEEE TIP 18, 2419)."""
        whole = self.composite(study)
        transforms = whole.transforms
        bound = max(steps[name] * op.squared_norm for name, op in transforms.items())
        if bound == 0:
            return dict(images)

        def primal(duals: Images) -> dict[str, Array]:
            return {n: images[n] - float(steps[n]) * op.H(duals[n]) for n, op in transforms.items()}

        duals = ahead = {n: np.zeros(op.output_shape, op.dtype) for n, op in transforms.items()}
        before = dict(images)
        for count in range(1, _MOST_DUAL_STEPS + 1):
            moved = {n: bound * ahead[n] + transforms[n](x) for n, x in primal(ahead).items()}
            shrunk, earlier = whole.prox(moved, bound), duals
            duals = {name: (moved[name] - shrunk[name]) / bound for name in moved}
            ahead = {n: p + (count - 1) / (count + 3) * (p - earlier[n]) for n, p in duals.items()}
            if count % 5 == 0:
                now = primal(duals)
                if all(
                    np.abs(x - before[n]).mean() <= 5 * _DUAL_TOLERANCE * np.abs(x).mean()
                    for n, x in now.items()
                ):
                    return now
                before = now
        return before


class JointTotalVariation(TotalVariation):
    """R = Σ_cells √(Σ_j λ_j) ‖G‖,   G has the rows √λ_j ∇u_j,   u = image / intensity

    over the voxels j of all channels in one voxel of the coarsest grid. On a shared grid this is
    the usual joint total variation. An edge is cheaper where another channel has one.

    Bresson and Chan, Inverse Probl. Imaging 2, 455 (2008).
    """

    coupling: Literal["frobenius", "nuclear"] = "frobenius"
    """The norm of G. The nuclear norm also favours edges that are parallel."""

    def composite(self, study: petmr.Study) -> _Variation:
        return once(self, study, lambda s: self._variation(s, self.coupling))


class GeneralisedVariation(_VariationPrior):
    """R = min_w  ‖∇u − w‖ + second_order × ‖E w‖

    with the norms of tv or joint-tv, and the symmetrised derivative E. Ramps then cost nothing, so
    it leaves no staircases. The nuclear norm applies to the first term alone.

    Bredies et al., SIAM J. Imaging Sci. 3, 492 (2010); Knoll et al., IEEE TMI 36, 1 (2017).
    """

    coupling: Literal["none", "frobenius", "nuclear"] = "none"
    """How the channels are tied together. "nuclear" does most for MR, and least for PET."""
    second_order: Annotated[float, Field(ge=0.01, le=100)] = 2.0
    """The weight of the second term. A large one gives total variation."""

    def composite(self, study: petmr.Study) -> petmr.Composition:
        return self._variation(study, self.coupling, self.second_order)
