"""What a plugin states about its network, so that it can be trained, stored and loaded."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from ...base.errors import InputError
from ...base.settings import InputPath, Settings
from ...model.priors import Prior
from ..lookup import name_of
from .devices import device_named
from .ranges import outside_ranges
from .weights import Stored, load

if TYPE_CHECKING:
    import numpy as np
    import torch

    from ...model.priors import Images
    from ...model.study import Study


@dataclass(frozen=True, eq=False)
class Example:
    """A study to learn from."""

    study: Study
    targets: Images
    """By channel: the real image that it should give, on its grid and in its unit."""


class Model(Settings):
    """A network's architecture and its loss. The fields are stored with the weights."""

    modalities: ClassVar[tuple[str, ...]] = ("pet", "mr")
    """Those of the channels that it learns from."""
    supervised: ClassVar[bool] = True
    """If false, it learns from the targets alone. Heads are then not scanned, nor studies thinned:
    each study is met `draws` times an epoch. Its card gives no range of noise or sampling."""
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """Named sets of its fields."""

    dimensions: Literal[2, 3] = 2
    """Of its convolutions, and of the studies that are simulated to train it."""

    @abstractmethod
    def build(self) -> torch.nn.Module:
        """A new network."""

    @abstractmethod
    def errors(
        self, network: Any, example: Example, rng: np.random.Generator
    ) -> Mapping[str, torch.Tensor]:
        """The positive terms of the loss, by name. Training gives each an equal share.

        ``network.training`` is false during validation. `rng`, and torch's own, are seeded.
        """


class LearnedPrior(Prior):
    """Base of priors that hold a network. ``petmr train`` trains any of them."""

    model: ClassVar[type[Model]]
    shipped: ClassVar[Path | None] = None
    """The weights that come with it."""

    weights: InputPath | None = None
    """A file that petmr train wrote. By default the shipped one."""
    device: str = "auto"
    """Where the network runs, in torch's words. By default its accelerator, or else the CPU."""

    def stored(self) -> Stored:
        """The weights, with their `model` and their card. A file is read once while unchanged."""
        name = name_of("prior", self)
        if (path := self.weights or self.shipped) is None:
            raise InputError(
                f"prior '{name}' comes with no weights. Run petmr train {name}, and give its "
                "file as prior.weights."
            )
        return load(path, name, self.model)

    def network(self) -> Any:
        """The trained network on its device, with no gradients."""
        return self.stored().network().to(device_named(self.device)).eval().requires_grad_(False)

    def check_names(
        self,
        where: str,
        channels: Collection[str],
        guides: Collection[str],
        left_out: Collection[str],
    ) -> None:
        self.stored().network()  # a bad file is refused before any data is read
        super().check_names(where, channels, guides, left_out)

    def files(self) -> list[Path]:
        return list(dict.fromkeys([self.stored().path, *super().files()]))

    def cautions(self, study: Study) -> list[str]:
        return outside_ranges(study, self.stored().card["ranges"], name_of("prior", self))
