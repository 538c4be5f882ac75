"""A toolkit's error in its own words, with the cure that those point to."""

import re

_MOST_CHARACTERS, _MOST_WARNINGS = 600, 3
_ROUTINE = re.compile(r"probably irrelevant|currently only used|equal start and end point")
"""Warnings that STIR gives on calls that succeed, which would mislead."""
_CURES = {
    r"find_STIR_config_file|STIR_CONFIG_DIR": (
        "Set STIR_CONFIG_DIR to the folder that holds STIR's radionuclide_info.json, such as "
        "share/STIR-6.3/config."
    ),
    r"bad_alloc|out of memory": "Free some memory, or use fewer segments or a smaller image.",
    r"energy (resolution|window)": "Give the data's header its energy window and resolution.",
    r"BinNormalisation": "Give a normalisation that is made for this projection data.",
    r"grid.spacing|voxel.size|origin\b|z.spacing|plane.spacing|DataSymmetriesForBins": (
        "Check the image grid and the data against it."
    ),
    r"No space left|error (in )?writing": "Free some space in the temporary folder, or set TMPDIR.",
}


def explained(name: str, error: str, printed: str) -> str:
    """`printed` is what the toolkit wrote during the call: the cause is often in a warning."""
    # SIRF gives the reason first, and then the line of its own source that caught it.
    cause = _tidy(error.partition("exception caught")[0])
    messages = re.split(r"^(?=WARNING|ERROR)", printed, flags=re.MULTILINE)
    warnings = [m for m in messages if m.startswith("WARNING") and not _ROUTINE.search(m)]
    latest = list(dict.fromkeys(map(_tidy, warnings)))[-_MOST_WARNINGS:]
    last = f" It warned: {'; '.join(latest)}." if warnings else ""
    cures = (
        f" {cure}"
        for words in (cause, last)
        for pattern, cure in _CURES.items()
        if re.search(pattern, words, re.IGNORECASE)
    )
    cure = next(cures, f" Check what was given to {name} against that.")
    return f"{name} refused: {cause or 'it gave no reason'}.{last}{cure}"


def _tidy(words: str) -> str:
    words = " ".join(words.replace("\\n", " ").replace("\0", "").split()).strip("?\"'. ")
    words = re.sub(r"^(ERROR|WARNING):? *", "", words)
    return words if len(words) <= _MOST_CHARACTERS else f"{words[:_MOST_CHARACTERS]} […]"
