"""What `petmr train` can be told."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from ...base.errors import InputError, suggest
from ...base.settings import InputPath, PerChannel, Settings, changed, respelt
from ...plugins.learned import weights
from ...plugins.learned.model import Model


class Training(Settings):
    preset: str | None = None
    """A named set of model settings, such as a paper's sizes."""
    initial: InputPath | None = None
    """Weights to start from. Their model settings become the defaults."""
    epochs: PositiveInt = 20
    """The most passes over the examples. The learning rate falls to a hundredth over them."""
    patience: PositiveInt = 20
    """Stop after this many epochs with no better validation error."""
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 3e-3
    """At its highest."""
    optimiser: Literal["muon", "adam"] = "muon"
    """For the hidden layers. The papers have Adam, which needs more steps."""
    batch_size: PositiveInt | None = None
    """Examples in each step, over all processes. By default one for each process."""
    validation: Annotated[float, Field(gt=0, lt=1)] = 0.15
    """The share of the subjects that is kept for validation; at least one."""
    draws: PositiveInt | None = None
    """Examples made from each source. By default 24 of a head, and 2 of a study without a truth."""
    slab_mm: Annotated[float, Field(ge=8, le=200)] = 24.0
    """The thickness of a 3D example of a head."""
    dose: PerChannel[Annotated[float, Field(gt=0, le=1)]] = 0.1
    """The share of the PET counts that is kept, of a study without a truth."""
    acceleration: PerChannel[Annotated[float, Field(ge=1, le=200)]] = 4.0
    """The factor by which its MR readouts become fewer."""
    reference: str = "none"
    """The prior that makes the targets of such a study, from all of its data."""
    seed: NonNegativeInt = 0
    """Of the split, the examples, their order and the first weights."""
    device: str = "auto"
    """In torch's words. By default its accelerator, or else the CPU."""


def configured(
    prior: str, model: type[Model], settings: Mapping[str, Any]
) -> tuple[Training, Model, weights.Stored | None]:
    """Keys that begin with ``model.`` are the model's. Also gives the weights to start from."""
    own = {key[6:]: value for key, value in settings.items() if key.lower().startswith("model.")}
    others = {key: v for key, v in settings.items() if not key.lower().startswith("model.")}
    model_keys = [f"model.{key}" for key in model.model_fields]
    training = Training.from_table(changed({}, others), other_keys=model_keys)
    start = weights.load(training.initial, prior, model) if training.initial else None
    table = dict(start.card["model"]) if start else {}
    if training.preset is not None:
        if (preset := model.presets.get(training.preset.lower())) is None:
            raise InputError(
                f"'{prior}' has no preset '{training.preset}'. "
                f"{suggest(training.preset, model.presets)}"
            )
        table |= preset
    return training, model.from_table(table | respelt(own, model.model_fields), "model"), start
