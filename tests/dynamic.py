"""Results with time frames and a trace, whose values are known."""

from dataclasses import replace

import numpy as np

import petmr_plugins as petmr
from petmr_plugins.maths.grid import cropped
from petmr_plugins.workflows.drafting.job import draft_study
from tests import exports

HALF_LIFE_S, UPTAKE_S, INJECTED_BQ, WEIGHT_G = 6586.2, 2700, 2e8, 64_000
"""Those of `exports.write_exam`."""
SPANS_S = ((0, 10), (10, 20), (45.5, 600), (900, 1800))
"""Each frame's start and duration. There are gaps."""
GAINS = (0, 3, 1.5, 1)
QUICK = {
    **{f"channels.pet.{key}": value for key, value in exports.QUICK.items()},
    "channels.pet.scatter": "none",
    "solver.iterations": 1,
}


def write_study(folder):
    export = exports.write_exam(folder / "export")
    draft_study(export, export / "study.toml", scan=None, overwrite=False)
    return export / "study.toml"


def mean_decay(start_s, duration_s):
    times = start_s + (np.arange(10_000) + 0.5) / 10_000 * duration_s
    return np.mean(0.5 ** (times / HALF_LIFE_S))


def facts(decay_to="scan start", corrections=()):
    origin_s = UPTAKE_S * (decay_to == "injection")
    return [
        {
            "start_s": start,
            "duration_s": duration,
            "decay_to": decay_to,
            "decay_factor": 1 if decay_to == "none" else 1 / mean_decay(origin_s + start, duration),
            "prompts": 1000 * duration,
            "randoms": 200 * duration,
            "scatter": 240 * duration,
            "corrections": dict(corrections),
        }
        for start, duration in SPANS_S
    ]


def with_frames(result, decay_to="scan start"):
    """Its PET image times each of `GAINS`, on a part of its grid."""
    image, channel = result["pet"], result.record["channels"]["pet"]
    box = tuple(slice(1, size - 2) for size in image.grid.shape)
    array = np.multiply.outer(np.float32(GAINS), image.array[box])
    own = facts(decay_to, channel["corrections"])
    channels = {**result.record["channels"], "pet": channel | {"frames": own}}
    return replace(
        result,
        frames={"pet": petmr.Frames(array, cropped(image.grid, box), image.unit, own)},
        doses={"pet": replace(result.doses["pet"], decay_to=decay_to)},
        record={**result.record, "channels": channels},
    )


def with_trace(result):
    """The head steps 3 mm to the left after 20 s, and turns by 2° after 40 s."""
    head = petmr.RigidBody.of(np.random.default_rng(0).normal(0, 40, (100, 3)))
    poses = head.poses([[0] * 6, [3, 0, 0, 0, 0, 0], [3, 0, 0, 0, 0, 2]])
    trace = petmr.Trace(np.array([0.0, 20, 40, 90]), poses, head, "a tracker")
    return replace(result, traces={"pet": trace})
