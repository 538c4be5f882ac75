"""A result as a BIDS dataset of one subject."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import field_validator

from ...base.errors import InputError, warn
from ...base.settings import Settings
from ...base.text import read_json, write_json
from ...model.data.dose import Dose
from ...model.result import Result
from ...plugins.discovery import DISTRIBUTION
from ...plugins.files import write
from ...running.provenance import NOTICE
from ..exporting import Export
from ..frames import saved_content
from .sidecar import UNKNOWN, lacking_keys, pet_sidecar, software

_BIDS_VERSION = "1.10.0"
_CONTRASTS = {
    **{name: each for each in ("T1w", "T2w", "PDw") for name in (each[:2].lower(), each.lower())},
    "flair": "FLAIR",
}
"""By the name of an MR channel: raw data does not say what its image is weighted by."""
_DESCRIPTION, _README, _LIST = "dataset_description.json", "README", "code/petmr-files.json"
_LIST_FORMAT, _LIST_VERSION = "petmr-bids-files", 1
_LABEL = "[0-9A-Za-z]{1,64}"
_SUBJECTS_FILE = re.compile(rf"sub-{_LABEL}/(pet|anat)/sub-[\w-]+\.(json|nii\.gz)")
_OPTIONAL = ("InjectedMass", "SpecificRadioactivity")
"""Where BIDS itself asks for "n/a"."""


class BidsOptions(Settings):
    subject: str = "01"
    """The subject's label."""

    @field_validator("subject")
    @classmethod
    def _is_label(cls, given: str) -> str:
        if not re.fullmatch(_LABEL, label := given.removeprefix("sub-")):
            raise ValueError(f"'{given}' is no BIDS label. Use up to 64 letters and digits")
        return label


@dataclass(frozen=True)
class BidsExport(Export):
    """Users may add further subjects to it, so it keeps a list of the files that are its own."""

    subject: str

    def check(
        self, modalities: Mapping[str, str], dynamic: Collection[str], doses: Mapping[str, Dose]
    ) -> None:
        for name in (name for name, modality in modalities.items() if modality == "pet"):
            if keys := lacking_keys(doses.get(name)):
                raise InputError(
                    f"channels.{name}: BIDS needs what no header states. "
                    f"Set {' and '.join(keys)} in the study file."
                )
        stems, cure = self._stems(modalities), "Name the channel t1, t2, pd or flair"
        if not stems:
            raise InputError(f"BIDS needs to know an MR image's contrast. {cure}.")
        for name in sorted(modalities.keys() - stems.keys()):
            warn(f"BIDS gets no {name}, for its contrast is not known. {cure}, if it is that.")

    def places(self, modalities: Mapping[str, str]) -> list[Path]:
        return [Path(self.name, each) for each in self._files(modalities)]

    def earlier_files(self, folder: Path, channels: Collection[str]) -> list[Path]:
        root, names = folder / self.name, []
        with suppress(InputError, OSError, KeyError, TypeError):
            listed = read_json(root / _LIST, _LIST_FORMAT, _LIST_VERSION)["files"]
            names = [_DESCRIPTION, _README, _LIST, *filter(_SUBJECTS_FILE.fullmatch, listed)]
        return [root / name for name in names if (root / name).is_file()]

    def is_in(self, folder: Path, modalities: Mapping[str, str]) -> bool:
        return all((folder / each).is_file() for each in self.places(modalities))

    def write(self, result: Result, stage: Path) -> None:
        root, channels = stage / self.name, result.record["channels"]
        modalities = {name: channel["modality"] for name, channel in channels.items()}
        for name, stem in self._stems(modalities).items():
            write(saved_content(result, name), root / f"{stem}.nii.gz")
            if modalities[name] == "pet":
                facts = pet_sidecar(result, name)
                _note_unknown(facts, f"{self.name}/{stem}.json", result.doses[name])
            else:
                facts = {"NonlinearGradientCorrection": False}
            write_json(facts, root / f"{stem}.json")
        _describe(result, root)
        (root / _LIST).parent.mkdir()
        own = {"format": _LIST_FORMAT, "format_version": _LIST_VERSION}
        write_json(own | {"files": self._files(modalities)}, root / _LIST)

    def _files(self, modalities: Mapping[str, str]) -> list[str]:
        stems = self._stems(modalities).values()
        pairs = [stem + ending for stem in stems for ending in (".nii.gz", ".json")]
        return [_DESCRIPTION, _README, _LIST, *pairs]

    def _stems(self, modalities: Mapping[str, str]) -> dict[str, str]:
        """By channel. Those of one kind are numbered as runs, in the order of the study."""
        suffixes = {
            name: "pet" if modality == "pet" else _CONTRASTS.get(name.lower())
            for name, modality in modalities.items()
        }
        subject, stems = f"sub-{self.subject}", {}
        for name, suffix in suffixes.items():
            if suffix:
                alike = [other for other in suffixes if suffixes[other] == suffix]
                run = f"_run-{alike.index(name) + 1}" * (len(alike) > 1)
                kind = "pet" if suffix == "pet" else "anat"
                stems[name] = f"{subject}/{kind}/{subject}{run}_{suffix}"
        return stems


def _note_unknown(facts: Mapping[str, object], file: str, dose: Dose) -> None:
    fields = [k for k, value in facts.items() if value == UNKNOWN and not k.startswith(_OPTIONAL)]
    warn(f'no header states {", ".join(fields)}. Replace "{UNKNOWN}" in {file}.')
    if dose.exam.began is None:
        warn(
            f"no header says when the scan began, so TimeZero is midnight in {file}. The times "
            "that count from it are right. Correct it, if blood samples go by the clock."
        )


def _describe(result: Result, root: Path) -> None:
    description = {
        "Name": "PET-MR reconstruction",
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": DISTRIBUTION, "Version": result.record["versions"][DISTRIBUTION]}],
    }
    write_json(description, root / _DESCRIPTION)
    (root / _README).write_text(
        f"These images were reconstructed from raw data by {software(result)}.\n{NOTICE}\n"
        "Times count from the start of the PET scan. MR images are not defaced.\n",
        encoding="utf-8",
    )
