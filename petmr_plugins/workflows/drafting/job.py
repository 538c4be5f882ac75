"""The job of ``petmr init``."""

from pathlib import Path

from ...base.errors import InputError, located
from ...base.paths import check_exists
from ...base.staging import check_writable, staged
from .choosing import draft_for
from .petric import LAYOUT, data_sets, problem_account, problem_text, read_problem
from .scans import RAW_PET, choose_scan
from .survey import input_files, survey
from .wording import account, study_text


def draft_study(folder: Path, target: Path, *, scan: int | None, overwrite: bool) -> str:
    """Write the study file `target`, and say what it holds and lacks."""
    check_exists(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Name the folder that the scanner exported.")
    if target.suffix.lower() != ".toml":
        raise InputError(f"{target} is no name for a study file. End it in .toml.")
    check_writable(target.parent, [target.name], overwrite=overwrite)
    text, said = _drafted(folder, target.parent, scan)
    with located(folder):
        try:
            content = text.encode()
        except UnicodeEncodeError:
            raise InputError("a chosen file has a name that is not UTF-8. Rename it.") from None
    with staged(target.parent, overwrite=overwrite) as stage:
        (stage / target.name).write_bytes(content)
    return said


def _drafted(folder: Path, home: Path, scan: int | None) -> tuple[str, str]:
    """The study file's text, and the account. A scanner's own files come before PETRIC's."""
    files = list(input_files(folder))
    sets = data_sets(files)
    offers = survey(folder, (f for f in files if not (f.parent in sets and f.name in LAYOUT)))
    if sets and scan is None and not any(each.kind in RAW_PET for each in offers):
        problem = read_problem(sets)
        return problem_text(problem, home), problem_account(problem)
    with located(folder):
        if sets and not any(each.kind in RAW_PET for each in offers):
            raise InputError("is in PETRIC's layout, which has one scan. Omit --scan.")
        draft = draft_for(choose_scan(offers, scan, folder), offers, folder)
    notes = (
        f"\n{each} has files in PETRIC's layout too. For those, name a folder without the raw PET."
        for each in sets
    )
    return study_text(draft, home), account(draft, folder) + "".join(notes)
