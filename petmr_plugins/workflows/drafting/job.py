"""The job of ``petmr init``."""

from pathlib import Path

from ...base.errors import InputError, located
from ...base.paths import check_exists
from ...base.staging import check_writable, staged
from .choosing import draft_for
from .scans import choose_scan
from .survey import survey
from .wording import account, study_text


def draft_study(folder: Path, target: Path, *, scan: int | None, overwrite: bool) -> str:
    """Write the study file `target`, and say what it holds and lacks."""
    check_exists(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Name the folder that the scanner exported.")
    if target.suffix.lower() != ".toml":
        raise InputError(f"{target} is no name for a study file. End it in .toml.")
    check_writable(target.parent, [target.name], overwrite=overwrite)
    offers = survey(folder)
    with located(folder):
        draft = draft_for(choose_scan(offers, scan, folder), offers, folder)
        try:
            content = study_text(draft, target.parent).encode()
        except UnicodeEncodeError:
            raise InputError("a chosen file has a name that is not UTF-8. Rename it.") from None
    with staged(target.parent, overwrite=overwrite) as stage:
        (stage / target.name).write_bytes(content)
    return account(draft, folder)
