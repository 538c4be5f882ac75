"""Finding the modules that implement hooks: by entry point, or as files that the user names."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata, util
from pathlib import Path
from typing import NamedTuple

from ..base.errors import InputError, PetmrError

DISTRIBUTION = "petmr-plugins"
DISABLE_VARIABLE, FILES_VARIABLE = "PETMR_DISABLE", "PETMR_PLUGIN_FILES"


class Candidate(NamedTuple):
    name: str
    package: str
    version: str
    load: Callable[[], object]


def plain_name(name: str) -> str:
    """As pip compares the names of packages."""
    return re.sub(r"[-_.]+", "-", name.strip().lower())


def switched_off() -> set[str]:
    return set(map(plain_name, os.environ.get(DISABLE_VARIABLE, "").split(","))) - {""}


def installed() -> list[Candidate]:
    """Ours first: the first to claim a name keeps it, so no install changes an existing study."""
    packages, found = {}, []
    for point in metadata.entry_points(group="petmr"):
        if point.dist not in packages:  # parsing a package's metadata is slow
            details = point.dist.metadata if point.dist else {"Name": "unknown", "Version": ""}
            packages[point.dist] = (details["Name"], details["Version"])
        package, version = packages[point.dist]
        found.append(Candidate(point.name, package, version, partial(_load, point, package)))
    return sorted(found, key=lambda each: (each.package != DISTRIBUTION, each.package.lower()))


def local_files() -> Iterator[Candidate]:
    """A file stands for its own package, and its checksum for the version."""
    names = filter(None, os.environ.get(FILES_VARIABLE, "").split(os.pathsep))
    for path in dict.fromkeys(Path(name).resolve() for name in names):
        if path.suffix != ".py" or not (path.is_file() and os.access(path, os.R_OK)):
            raise InputError(f"{path} is not a Python file that can be read. Check --plugin.")
        source = path.read_bytes()
        version = hashlib.sha256(source).hexdigest()[:12]
        yield Candidate(str(path), path.name, version, partial(_run, path, source, version))


def _load(point: metadata.EntryPoint, package: str) -> object:
    if point.dist and package != DISTRIBUTION:
        _check_requirements(point.dist.requires or [])
    return point.load()


def _check_requirements(lines: list[str]) -> None:
    """pip only warns when a later install leaves a package with a release that it cannot use."""
    from packaging.requirements import Requirement

    ours = metadata.version(DISTRIBUTION)
    for needed in map(Requirement, lines):
        applies = plain_name(needed.name) == DISTRIBUTION and (
            needed.marker is None or needed.marker.evaluate({"extra": ""})
        )
        if applies and not needed.specifier.contains(ours, prereleases=True):
            raise PetmrError(
                f"it needs {DISTRIBUTION}{needed.specifier}, and this is {ours}. Install releases "
                "that fit each other"
            )


def _run(path: Path, source: bytes, version: str) -> object:
    """From the bytes that were summed: cached bytecode can miss an edit within one second."""
    spec = util.spec_from_file_location(f"petmr_file_{version}", path)
    assert spec is not None
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    exec(compile(source, path, "exec"), vars(module))
    return module
