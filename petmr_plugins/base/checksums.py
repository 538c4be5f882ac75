"""What identifies the content of a file."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any


def fingerprint(path: Path, files: Sequence[Path]) -> dict[str, Any]:
    """For a series of `files`, the checksum is that of their checksums in order."""
    digests = []
    for each in dict.fromkeys(files):
        with each.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    digest = (
        digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    )
    return {
        "path": str(path),
        "bytes": sum(each.stat().st_size for each in set(files)),
        "sha256": digest,
    }
