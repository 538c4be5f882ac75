"""What a plugin states about its network, so that it can be trained, stored and loaded."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from ...base.settings import Settings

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
