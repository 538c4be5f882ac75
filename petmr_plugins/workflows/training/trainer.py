"""Epochs of gradient steps, whose outcome does not depend on how many processes share them."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch

from ...base.errors import PetmrError
from ...plugins.learned.model import Example, Model
from .muon import Muon, is_hidden
from .processes import Team
from .settings import Training

_WARM_UP = 0.03
_LONGEST_GRADIENT = 1.0


class Trainer:
    def __init__(
        self, model: Model, network: torch.nn.Module, settings: Training, team: Team
    ) -> None:
        self._model, self.network, self._settings, self._team = model, network, settings, team
        self._parameters = [each for each in network.parameters() if each.requires_grad]
        uses_muon = settings.optimiser == "muon"
        hidden = [each for each in self._parameters if uses_muon and is_hidden(each)]
        others = [each for each in self._parameters if not (uses_muon and is_hidden(each))]
        adam = torch.optim.Adam([{"params": others}], betas=(0.9, 0.99))
        self._optimisers = {"adam": adam, "muon": Muon(hidden)}

    def validate(self, examples: Sequence[Example]) -> dict[str, float]:
        self.network.eval()
        for buffer in filter(torch.is_floating_point, self.network.buffers()):  # running means
            buffer.copy_(self._team.total(buffer) / self._team.size)
        # Every process takes the first, to learn the terms' names even if it has no share.
        with torch.no_grad():
            totals = dict.fromkeys(self._errors(examples[0], 0, 0), 0.0)
            for place in range(self._team.rank, len(examples), self._team.size):
                for name, error in self._errors(examples[place], 0, place).items():
                    totals[name] += float(error)
        return self._means(totals, len(examples))

    def epoch(
        self,
        number: int,
        examples: Sequence[Example],
        earlier: Mapping[str, float],
        count: Callable[[int], None],
    ) -> dict[str, float]:
        """Each term of the loss is divided by its mean in the epoch before, which balances them
        (Corda-D'Incan et al., 2023). Epochs count from 1."""
        self.network.train()
        settings, team = self._settings, self._team
        order = np.random.default_rng([settings.seed, number]).permutation(len(examples))
        size, totals = settings.batch_size or team.size, dict.fromkeys(earlier, 0.0)
        for first in range(0, len(order), size):
            places = range(first, min(first + size, len(order)))
            self.network.zero_grad()
            for place in places[team.rank :: team.size]:
                errors = self._errors(examples[order[place]], number, place)
                loss = sum(error / max(earlier[name], 1e-30) for name, error in errors.items())
                torch.autograd.backward(torch.as_tensor(loss) / len(places))
                for name, error in errors.items():
                    totals[name] += error.item()
            self._step((number - 1 + places.stop / len(order)) / settings.epochs)
            count(places.stop)
        return self._means(totals, len(examples))

    def state(self) -> dict[str, torch.Tensor]:
        return {f"network.{k}": v for k, v in self.network.state_dict().items()} | {
            f"{name}.{index}.{key}": value
            for name, optimiser in self._optimisers.items()
            for index, moments in optimiser.state_dict()["state"].items()
            for key, value in moments.items()
        }

    def restore(self, tensors: Mapping[str, torch.Tensor]) -> None:
        groups: dict[str, dict[str, torch.Tensor]] = defaultdict(dict)
        for name, tensor in tensors.items():
            group, _, rest = name.partition(".")
            groups[group][rest] = tensor
        self.network.load_state_dict(groups["network"])
        for name, optimiser in self._optimisers.items():
            moments: dict[int, dict[str, torch.Tensor]] = defaultdict(dict)
            for rest, tensor in groups[name].items():
                index, _, key = rest.partition(".")
                moments[int(index)][key] = tensor
            optimiser.load_state_dict(optimiser.state_dict() | {"state": dict(moments)})

    def _errors(self, example: Example, epoch: int, place: int) -> Mapping[str, torch.Tensor]:
        rng = np.random.default_rng([self._settings.seed, epoch, place, 1])
        torch.manual_seed(int(rng.integers(2**62)))
        return self._model.errors(self.network, example, rng)

    def _step(self, progress: float) -> None:
        slopes = [torch.zeros_like(p) if p.grad is None else p.grad for p in self._parameters]
        whole = self._team.total(torch.cat([slope.reshape(-1) for slope in slopes]))
        if not math.isfinite(length := float(whole.norm())):
            raise PetmrError("training gave NaN or infinite gradients. Lower learning_rate.")
        parts = (whole / max(1, length / _LONGEST_GRADIENT)).split([s.numel() for s in slopes])
        for parameter, part in zip(self._parameters, parts, strict=True):
            parameter.grad = torch.empty_like(parameter).copy_(part.view(parameter.shape))
        share = min(progress / _WARM_UP, 0.01 + 0.99 * math.cos(math.pi * progress / 2) ** 2)
        for optimiser in self._optimisers.values():
            optimiser.param_groups[0]["lr"] = share * self._settings.learning_rate
            optimiser.step()

    def _means(self, totals: Mapping[str, float], count: int) -> dict[str, float]:
        sums = self._team.total(torch.tensor(list(totals.values()), dtype=torch.float64))
        return dict(zip(totals, (sums / count).tolist(), strict=True))
