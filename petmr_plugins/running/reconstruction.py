"""A run from Python."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path

from ..base.threads import limit_libraries
from ..maths.image import Image
from ..model.priors import Prior
from ..model.result import Result
from ..model.solvers import Solver
from ..model.study import Study, check_is_study
from ..studyfile.loading import with_defaults
from ..studyfile.method import choose_method
from .checkpoints import defaults_of
from .frame_files import frames_beside
from .frames import frame_plans, with_frames
from .loop import Observer, check_fits, solve


def reconstruct(
    study: Study,
    prior: str | Prior | None = None,
    solver: str | Solver | None = None,
    *,
    initial: Mapping[str, Image] | None = None,
    observers: Iterable[Observer] = (),
    checkpoint: str | PathLike[str] | None = None,
) -> Result:
    """Reconstruct all channels of `study` together.

    `prior` and `solver` are names or configured objects. By default they are those of the study
    file, or else ``mutual-quadratic`` and the prior's own solver. `initial` gives first images, on
    any grid, for some or all channels. Each of `observers` is called after every iteration.

    The run keeps its state in the file `checkpoint`, and goes on from there if that exists. After
    the first iteration, Ctrl-C raises `Interrupted`, which holds the latest images.

    A channel's time frames come after the image of its whole scan, and are in `Result.frames`.
    """
    check_is_study(study)
    method = choose_method(study.source, prior, solver, study.channels, study.guides)
    limit_libraries()
    if checkpoint is not None:
        study = with_defaults(study, defaults_of(checkpoint := Path(checkpoint)))
    check_fits(study, method)
    plans = frame_plans(study, method.prior)
    whole = solve(study, method, observers, checkpoint, initial)
    return with_frames(whole, plans, method, frames_beside(checkpoint) if checkpoint else None)
