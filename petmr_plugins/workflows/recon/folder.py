"""What an earlier run left in a result folder, and what this one may do with it."""

import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ...base.errors import InputError, PetmrError, located, warn
from ...base.staging import SCRATCH_PREFIX, check_writable, is_within
from ...model.result import Interrupted, Progress, Result
from ...model.study import Source, Study
from ...output.exporting import Export
from ...output.formats import earlier_exports
from ...output.frames import dynamic_channels
from ...output.requests import Requests
from ...output.saving import (
    CHECKPOINT,
    check_export_places,
    check_result_folder,
    recorded_files,
    result_files,
    save_result,
)
from ...running.checkpoints import defaults_of
from ...running.frame_files import frames_beside, remove_frames
from ...running.identity import check_same_run, identity_of
from ...running.loop import Observer
from ...running.provenance import run_plan
from ...studyfile.method import Method
from ...studyfile.reading import Inputs
from ...studyfile.records import earlier_record

_GO_ON = "To go on, run the same command with --resume."


class RunFolder:
    """Refuses at once a folder that the run could not write."""

    def __init__(
        self,
        path: Path,
        channels: Collection[str],
        export: Export | None,
        requests: Requests,
        *,
        overwrite: bool,
        resume: bool,
    ) -> None:
        self._path, self._channels, self._export = path, channels, export
        self._overwrite, self._resume = overwrite, resume
        self._requests, self._names = requests, result_files(channels)
        self._earlier = earlier_record(path) if resume else None
        self._created = [each for each in (path, *path.parents) if not each.exists()]
        self._checkpoint = path / CHECKPOINT
        self._is_resumed = resume and self._checkpoint.is_file()
        self._may_replace = overwrite or self._is_resumed or self._earlier is not None
        if self._checkpoint.is_file() and not (resume or overwrite):
            raise InputError(
                f"{path} holds a run that did not finish. {_GO_ON} To start anew, add --overwrite."
            )
        self._check_apart_from(())
        check_writable(path, [CHECKPOINT], overwrite=True)

    @property
    def defaults(self) -> int | None:
        """The edition of the defaults with which the run that is to go on began."""
        if self._is_resumed:
            return defaults_of(self._checkpoint)
        return self._earlier["defaults"] if self._earlier else None

    def check_suits(self, inputs: Inputs) -> None:
        """What could not be written after the run is refused now."""
        source, modalities = inputs.source, _modalities(inputs.source)
        self._names += result_files((), dynamic_channels(source))
        # Whether there will be a trace is not known yet, so its name is kept free.
        self._check_apart_from(inputs.paths, result_files((), traced=source.doses))
        if export := self._export:
            export.check(modalities, dynamic_channels(source), source.doses)
            protected = [*inputs.paths, *self._requests.inputs]
            check_export_places(
                self._path, export, modalities, protected, overwrite=self._may_replace
            )
            for each in inputs.channels.values():
                export.check_grid(replace(each.grid, frame=inputs.frame))

    def check_requests(self, study: Study) -> None:
        """Only the built channels can tell, since a model may add scatter or change the unit."""
        if names := self._requests.files_for(study):
            self._names += names
            self._check_apart_from([Path(each["path"]) for each in study.source.inputs])

    def _check_apart_from(self, inputs: Collection[Path], possible: Collection[str] = ()) -> None:
        inputs = [*inputs, *self._requests.inputs]
        where = (self._path, self._channels, inputs, self._export, [*self._names, *possible])
        check_result_folder(*where, overwrite=self._may_replace)
        if is_within(self._checkpoint, inputs):
            raise InputError(
                f"{self._checkpoint} is an input of this study. Choose another folder."
            )

    def has_finished(self, study: Study, method: Method) -> bool:
        """Whether this very run is here, whole: so a batch script can always say --resume."""
        if not self._earlier or self._is_resumed:
            return False
        try:
            with located(self._path / "run.json"):
                then, now = identity_of(self._earlier), identity_of(run_plan(study, method))
                check_same_run(then, now, "To replace it, add --overwrite.")
        except InputError:
            if self._overwrite:
                return False
            raise
        names = [*self._names, *recorded_files(self._earlier)]
        return (
            not self._earlier["interrupted"]
            and all((self._path / name).exists() for name in names)
            and self._requests.has_regions_of(self._earlier)
            and (not self._export or self._export.is_in(self._path, _modalities(study.source)))
        )

    def keeping(self, solve: Callable[[list[Observer], Path], Result], show: Observer) -> Result:
        """The result of `solve`, even if Ctrl-C cut it short. The checkpoint stays if it helps."""
        self._begin()
        done: list[Progress] = []
        try:
            return solve([show, lambda _, progress: done.append(progress)], self._checkpoint)
        except Interrupted as stop:
            earlier = self._earlier
            if (
                earlier
                and earlier["interrupted"]
                and len(earlier["history"]) > len(stop.result.history)
            ):
                cause = f"interrupted. {self._path} keeps its later images. {_GO_ON}"
                raise PetmrError(cause) from None
            self._export, self._requests = None, Requests()
            return stop.result
        except (PetmrError, KeyboardInterrupt) as error:
            # An exception may pass, as when a GPU was busy. An unsound image would only come again.
            if not (self._is_resumed or (done and error.__cause__)):
                self._tidy()
            raise

    @contextmanager
    def keeping_frames(self) -> Iterator[Path]:
        """The folder for finished time frames. They and the checkpoint stay if one fails."""
        try:
            yield frames_beside(self._checkpoint)
        except KeyboardInterrupt:
            raise PetmrError(f"interrupted. The finished frames are kept. {_GO_ON}") from None
        except PetmrError as error:
            raise type(error)(
                f"{error} The finished frames are kept. {_GO_ON}"
            ) from error.__cause__

    def write(self, result: Result) -> None:
        try:
            save_result(
                result, self._path, self._export, self._requests, overwrite=self._may_replace
            )
        except KeyboardInterrupt:
            raise PetmrError(f"interrupted before the result was written. {_GO_ON}") from None
        except PetmrError as error:
            raise type(error)(f"{error}" + f" {_GO_ON}" * self._checkpoint.is_file()) from None
        if result.record["interrupted"]:
            most = result.record["settings"]["solver"]["iterations"]
            raise PetmrError(
                f"interrupted after iteration {len(result.history)} of {most}. Its images are in "
                f"{self._path}. {_GO_ON}"
            )
        self._tidy()

    def _begin(self) -> None:
        if not self._resume:
            remove_frames(frames_beside(self._checkpoint))
            if self._checkpoint.is_file():
                self._checkpoint.unlink()
            return
        # An unfinished run exports nothing, so any such files are not its own.
        exported = earlier_exports(self._path, self._channels)
        names = (str(each.relative_to(self._path)) for each in exported)
        check_writable(self._path, names, overwrite=self._overwrite)
        if not self._is_resumed:
            warn(f"{self._path} holds no checkpoint, so the run starts from its beginning.")

    def _tidy(self) -> None:
        """Remove the checkpoint, what a killed run left half-written, and new, empty folders."""
        with suppress(OSError):
            self._checkpoint.unlink(missing_ok=True)
            remove_frames(frames_beside(self._checkpoint))
            for leftover in self._path.glob(f"{SCRATCH_PREFIX}*") if self._is_resumed else ():
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
            for each in self._created:
                each.rmdir()


def _modalities(source: Source) -> dict[str, str]:
    return {name: table["modality"] for name, table in source.channels.items()}
