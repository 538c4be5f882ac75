"""What an earlier run left in a result folder, and what this one may do with it."""

import shutil
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from ...base.errors import InputError, located, warn
from ...base.staging import SCRATCH_PREFIX, check_writable, is_within
from ...model.priors import Prior
from ...model.result import Result
from ...model.solvers import Solver
from ...model.study import Study
from ...output.saving import CHECKPOINT, Export, check_result_folder, earlier_exports, result_files
from ...running.checkpoints import defaults_of
from ...running.identity import check_same_run, identity_of
from ...running.provenance import run_plan
from ...studyfile.records import earlier_record

GO_ON = "To go on, run the same command with --resume."


class RunFolder:
    """Refuses at once a folder that the run could not write."""

    def __init__(
        self,
        path: Path,
        channels: Collection[str],
        export: Export | None,
        *,
        overwrite: bool,
        resume: bool,
    ) -> None:
        self._path, self._channels, self._export = path, channels, export
        self._overwrite, self._resume = overwrite, resume
        self._extras: list[str] = []
        self._earlier = earlier_record(path) if resume else None
        self._created = [each for each in (path, *path.parents) if not each.exists()]
        self.checkpoint = path / CHECKPOINT
        self.is_resumed = resume and self.checkpoint.is_file()
        self.may_replace = overwrite or self.is_resumed or self._earlier is not None
        if self.checkpoint.is_file() and not (resume or overwrite):
            raise InputError(
                f"{path} holds a run that did not finish. {GO_ON} To start anew, add --overwrite."
            )
        self.check_apart_from(())
        check_writable(path, [CHECKPOINT], overwrite=True)

    @property
    def defaults(self) -> int | None:
        """The edition of the defaults with which the run that is to go on began."""
        if self.is_resumed:
            return defaults_of(self.checkpoint)
        return self._earlier["defaults"] if self._earlier else None

    def add_extras(self, names: Iterable[str]) -> None:
        self._extras += names

    def check_apart_from(self, inputs: Collection[Path]) -> None:
        check_result_folder(
            self._path,
            self._channels,
            inputs,
            self._export,
            self._extras,
            overwrite=self.may_replace,
        )
        if is_within(self.checkpoint, inputs):
            raise InputError(f"{self.checkpoint} is an input of this study. Choose another folder.")

    def has_finished(self, study: Study, prior: Prior, solver: Solver) -> bool:
        """Whether this very run is here, whole: so a batch script can always say --resume."""
        if not self._earlier or self.is_resumed:
            return False
        try:
            with located(self._path / "run.json"):
                then, now = identity_of(self._earlier), identity_of(run_plan(study, prior, solver))
                check_same_run(then, now, "To replace it, add --overwrite.")
        except InputError:
            if self._overwrite:
                return False
            raise
        names = [*result_files(self._channels), *self._extras]
        return (
            not self._earlier["interrupted"]
            and all((self._path / name).exists() for name in names)
            and (not self._export or bool(self._export.earlier_files(self._path, self._channels)))
        )

    def begin(self) -> None:
        if not self._resume:
            if self.checkpoint.is_file():
                self.checkpoint.unlink()
            return
        # An unfinished run exports nothing, so any such files are not its own.
        exported = earlier_exports(self._path, self._channels)
        names = (str(each.relative_to(self._path)) for each in exported)
        check_writable(self._path, names, overwrite=self._overwrite)
        if not self.is_resumed:
            warn(f"{self._path} holds no checkpoint, so the run starts from its beginning.")

    def is_ahead_of(self, unfinished: Result) -> bool:
        earlier = self._earlier
        return bool(
            earlier and earlier["interrupted"] and len(earlier["history"]) > len(unfinished.history)
        )

    def tidy(self) -> None:
        """Remove the checkpoint, what a killed run left half-written, and new, empty folders."""
        with suppress(OSError):
            self.checkpoint.unlink(missing_ok=True)
            for leftover in self._path.glob(f"{SCRATCH_PREFIX}*") if self.is_resumed else ():
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
            for each in self._created:
                each.rmdir()
