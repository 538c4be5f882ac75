"""Douglas-Rachford splitting between shrinking the bands and fitting the data."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array, Images

from . import fits
from .priors import Prefiltered, Support, SupportPrior
from .sparsity import Sparsity

_THRESHOLD, _RELAXATION = 0.05, 1.7
"""The threshold is a fraction of the intensity. Both set the speed alone, and not the minimiser."""
_WEIGHT = 0.2
_SETTLING = 0.6


class _Plan(NamedTuple):
    fit: fits.Fit
    iterations: int
    """In each round."""
    strength: float
    """λ."""


class _Rounds(petmr.Solver):
    iterations: PositiveInt = 20
    """Rounds. Each takes one OSEM pass for PET, and then renews the weights for MR."""
    mr_iterations: PositiveInt | None = None
    """Iterations for an MR channel, each round. By default from 1 to 6: more where they are cheap,
    as with one coil and samples on the grid."""
    subsets: PositiveInt | None = None
    """PET subsets. By default, as many as keep a dozen views in each."""
    filter_fwhm_mm: petmr.PerChannel[NonNegativeFloat] | None = None
    """The width of the filter on a PET image, or 0. By default two voxels."""

    @abstractmethod
    def _fit(
        self, prior: Any, name: str, channel: petmr.Channel, sparsity: Sparsity, first: Array
    ) -> _Plan:
        """The data's half of an iteration."""

    def iterate(
        self, study: petmr.Study, prior: SupportPrior, start: petmr.State
    ) -> Iterator[petmr.State]:
        images, memory = dict(start.images), dict(start.memory)
        pet, mr = {}, {}
        for name, channel in study.channels.items():
            if channel.modality == "pet":
                pet[name] = self._osem(name, channel, images.get(name), memory.get(name, {}))
            else:
                first = images.setdefault(name, channel.pilot())
                mr[name] = self._pursuit(study, prior, name, first, images, memory.get(name))
        if not mr:
            raise petmr.InputError("this prior is for MR, and no MR channel runs. Choose another.")
        while True:
            for name, passes in pet.items():
                state = next(passes)
                images[name], memory[name] = state.images[name], state.memory
            penalty = 0.0
            for name, rounds in mr.items():
                images[name], value, memory[name] = next(rounds)
                penalty += value
            yield petmr.State(dict(images), penalty, memory=memory)

    def _osem(
        self, name: str, channel: petmr.Channel, first: Array | None, memory: Mapping[str, Any]
    ) -> Iterator[petmr.State]:
        settings = self.model_dump(include={"subsets", "filter_fwhm_mm"})
        solver = petmr.get_solver("separate", settings)
        start = petmr.State({} if first is None else {name: first}, memory=memory)
        return solver.iterate(petmr.Study({name: channel}), petmr.get_prior("none"), start)

    def _pursuit(
        self,
        study: petmr.Study,
        prior: SupportPrior,
        name: str,
        first: Array,
        latest: Images,
        memory: Any,
    ) -> Iterator[tuple[Array, float, Any]]:
        """Each round's image, penalty and memory. The caller keeps `latest` up to date."""
        channel, sparsity = study.channels[name], Sparsity(prior, study, name)
        unit = np.float32(channel.intensity)
        fit, iterations, strength = self._fit(prior, name, channel, sparsity, first / unit)
        bands = sparsity.transform(first / unit)
        bands, state, fit.memory = memory or (bands, bands.copy(), fit.memory)
        while True:
            sparsity.renew(latest, bands)
            thresholds = _THRESHOLD * sparsity.weights
            for _ in range(iterations):
                sparsity.reflect(state, thresholds, _RELAXATION, out=bands)
                bands = fit(bands)
                state += _RELAXATION * bands
            yield fit.image() * unit, strength * sparsity.value(bands), (bands, state, fit.memory)


class ShrinkageSolver(_Rounds):
    """ADMM on the bands s, in the form of Douglas and Rachford, relaxed by α:

        z ← shrink(s; λ w / ρ)
        u ← argmin misfit + ρ ‖Ψ u − (2 z − s)‖² / 2
        s ← s + α (Ψ u − z)

    The second line is exact with one coil and samples on the grid, and takes conjugate-gradient
    steps otherwise. PET is filtered OSEM, as without a prior.

    Eckstein and Bertsekas, Math. Program. 55, 293 (1992).
    """

    needs = Support

    mr_steps: PositiveInt | None = None
    """Conjugate-gradient steps in each iteration, where they are needed. By default 4 for a slice,
    and 2 for a volume."""

    def _fit(
        self, prior: Support, name: str, channel: petmr.Channel, sparsity: Sparsity, first: Array
    ) -> _Plan:
        scale = channel.prior_weight * channel.intensity**2
        strength = petmr.for_channel(prior.strength, name, 1.0) * _WEIGHT * scale
        transform, rho = sparsity.transform, strength / _THRESHOLD
        if samples := fits.gridded(channel):
            fit = fits.ExactFit(channel, transform, rho, samples)
            return _Plan(fit, self.mr_iterations or 6, strength)
        is_slice = 1 in first.shape
        count, steps = self.mr_iterations or 1 + is_slice, self.mr_steps or (4 if is_slice else 2)
        settling = _SETTLING * self.iterations * count
        iterative = fits.IterativeFit(channel, transform, rho, first, steps, settling)
        return _Plan(iterative, count, strength)


class SpectralSolver(_Rounds):
    """Basis pursuit of each filtered image s, by the iteration of Douglas and Rachford:

        z ← shrink(s; w)
        v ← 2 z − s, with the filtered data put back in its k-space
        s ← s + α (v − z)

    The image keeps the measured samples. Each other frequency is the least-squares fit to the
    filtered images' spectra. PET is filtered OSEM, as without a prior.
    """

    needs = Prefiltered

    def _fit(
        self, prior: Any, name: str, channel: petmr.Channel, sparsity: Sparsity, first: Array
    ) -> _Plan:
        samples = fits.gridded(channel)
        if samples is None or not samples[0][0, 0, 0]:
            raise petmr.InputError(
                f"prior 'prefiltered' needs one uniform coil, and samples on the grid that include "
                f"the centre of k-space. Channel '{name}' is not so. Use prior 'support'."
            )
        return _Plan(fits.FilteredFit(sparsity.transform, samples), self.mr_iterations or 3, 1.0)
