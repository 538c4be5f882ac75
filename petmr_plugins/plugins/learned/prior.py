"""Priors that hold a trained network."""

from pathlib import Path
from typing import Any, ClassVar

from ...base.errors import InputError
from ...base.settings import InputPath, Names
from ...model.priors import Prior
from ...model.study import Study
from ..lookup import name_of
from .devices import device_named
from .model import Model
from .ranges import outside_ranges
from .weights import Stored, load


class LearnedPrior(Prior):
    """Base of priors that hold a network. ``petmr train`` trains any of them."""

    recorded_libraries = ("torch",)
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

    def check_names(self, where: str, channels: Names, guides: Names, left_out: Names) -> None:
        self.stored().network()  # a bad file is refused before any data is read
        super().check_names(where, channels, guides, left_out)

    def files(self) -> list[Path]:
        return list(dict.fromkeys([self.stored().path, *super().files()]))

    def cautions(self, study: Study) -> list[str]:
        return outside_ranges(study, self.stored().card["ranges"], name_of("prior", self))

    def recorded_facts(self) -> dict[str, str]:
        return {"device": str(device_named(self.device))}
