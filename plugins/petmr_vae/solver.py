"""Deep latent reconstruction: ADMM between the data and a decoder."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

import petmr_plugins as petmr
from petmr_plugins import Array

from .latent import Latent
from .ties import Departure, Tie

_RHO = {"pet": 4.0, "mr": 1.0}
_CODE_STEPS = 5
_AS_PUBLISHED = {"iterations": 40, "subsets": 1, "first_passes": 10, "pet_passes": 3, "mr_steps": 4}
_Positive = Annotated[float, Field(ge=1e-6, le=1e6)]


class LatentSolver(petmr.Solver):
    """For  Σ misfit(x) + Σ P(d) + code_weight ‖z‖² / 2  where  x = G(z) + d:

        x ← argmin misfit(x) + ρ ‖x − G(z) − d + u‖² / 2     De Pierro, or conjugate gradients
        z ← argmin Σ ρ ‖x − G(z) − d + u‖² / 2 + …           Adam
        d ← argmin P(d) + ρ ‖x − G(z) − d + u‖² / 2          P(d) = λ TV(d) + κ ‖d‖₁
        u ← u + x − G(z) − d

    The hard constraint has d = 0, after Gautier et al., Phys. Med. Biol. 69, 245019 (2024). Under
    the soft one, a denoising encoder replaces Adam: z is the code of x + u, under noise of variance
    1 / ρ. The result is then a fixed point, and no longer the minimum of that sum.
    """

    needs = petmr.Generative
    inherits_stopping = False

    constraint: Literal["soft", "hard"] = "soft"
    """Whether the images may leave the decoder's range. "hard" is the paper's, and has its own
    defaults: 40 iterations, 1 subset, 10 first passes, 3 PET passes and 4 MR steps."""
    firmness: petmr.PerChannel[Annotated[float, Field(ge=0, le=1e4)]] = 1.0
    """Multiplies the price of leaving it. A lower one follows the data more closely."""
    iterations: PositiveInt = 25
    """The most rounds."""
    residual: NonNegativeFloat = 0.02
    """Stop once each channel's relative primal and dual residuals are below this."""
    rho: petmr.PerChannel[_Positive] = 1.0
    """Multiplies the first ρ, which is derived from each channel's curvature."""
    adaptive: bool | None = None
    """Whether ρ moves to balance those residuals. By default only with Adam: to an encoder, ρ also
    says how much noise to remove."""
    code_steps: NonNegativeInt | None = None
    """Adam's steps each round; with 0 the encoder gives the code. By default 0 if the constraint is
    soft and the encoder denoises, and else 5."""
    learning_rate: _Positive = 0.1
    """Adam's."""
    code_weight: NonNegativeFloat = 0.0
    """Of the code's prior, in Adam's steps. The paper leaves it out."""
    first_passes: PositiveInt = 2
    """EM passes that make the first PET image."""
    pet_passes: PositiveInt = 1
    """MAP-EM passes over the data of a PET channel, each round."""
    mr_steps: PositiveInt = 2
    """Conjugate-gradient steps for an MR channel, each round."""
    subsets: PositiveInt | None = None
    """PET subsets. By default, as many as keep a dozen views in each."""

    def adapted_to(self, prior: Any) -> Self:
        unset = _AS_PUBLISHED.keys() - self.model_fields_set if self.constraint == "hard" else ()
        return self.model_copy(update={key: _AS_PUBLISHED[key] for key in unset})

    def iterate(
        self, study: petmr.Study, prior: petmr.Generative, start: petmr.State
    ) -> Iterator[petmr.State]:
        generator = prior.generator(study)
        ties = {name: self._tie(name, each, start) for name, each in study.channels.items()}
        steps = self._code_steps(generator)
        z = Latent(prior, generator, ties, steps, self.learning_rate, self.code_weight)
        if start.memory:
            z.resume(start.memory)
        while any(max(tie.primal, tie.dual) >= self.residual for tie in ties.values()):
            z.fit()
            for name, generated in z.decoded().items():
                tie = ties[name]
                tie.follow(generated)
                if steps if self.adaptive is None else self.adaptive:
                    tie.balance()
                is_pet = tie.channel.modality == "pet"
                tie.fit(self.pet_passes if is_pet else self.mr_steps, self.subsets)
            images = {name: tie.image for name, tie in ties.items()}
            drawn = {name: tie.generated for name, tie in ties.items()}
            yield petmr.State(images, generated=drawn, memory=z.memory)

    def _code_steps(self, generator: petmr.Generator) -> int:
        steps = self.code_steps
        if steps is None:
            steps = 0 if self.constraint == "soft" and generator.denoises else _CODE_STEPS
        for key in ("learning_rate", "code_weight"):
            if not steps and getattr(self, key) != type(self).model_fields[key].default:
                petmr.warn(f"solver.{key} is for Adam, which does not run. Set solver.code_steps.")
        return steps

    def _tie(self, name: str, channel: petmr.Channel, start: petmr.State) -> Tie:
        image: Array
        if name in start.images:
            image = start.images[name] * channel.support
        elif channel.modality == "pet":
            image = channel.step(channel.blank(), None, self.first_passes, subsets=self.subsets)
        else:
            image = channel.pilot()
        rho = petmr.for_channel(self.rho, name, 1.0) * _RHO[channel.modality] * channel.curvature
        firmness = petmr.for_channel(self.firmness, name, 1.0)
        departure = Departure(channel, firmness) if self.constraint == "soft" else None
        return Tie(channel, image, rho, departure)
