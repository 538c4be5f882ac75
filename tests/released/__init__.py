"""Files that release 0.1.0 wrote, which every later release must open, repeat and resume.

`write.py` made the archive. Records hold absolute paths, for which it has a placeholder.
"""

import zipfile
from pathlib import Path

ARCHIVE = Path(__file__).with_name("0.1.0.zip")
PLACEHOLDER = "/FOLDER"
TRAINING = {"model.width": 2, "epochs": 2, "draws": 1, "model.first_updates": 1, "model.modules": 1}


def unpack(folder):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(folder)
    for record in [*folder.rglob("*.json"), folder / "thinned" / "study.toml"]:
        text = record.read_text(encoding="utf-8")
        record.write_text(text.replace(PLACEHOLDER, folder.as_posix()), encoding="utf-8")
    return folder
