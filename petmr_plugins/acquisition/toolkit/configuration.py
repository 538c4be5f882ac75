"""STIR's tables of radionuclides, which it opens for every header."""

import os
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path


def locate_configuration() -> None:
    """Do for STIR what activating its conda environment does.

    conda pads the path that is built into STIR with null characters, so it finds no file there.
    """
    if not os.environ.get("STIR_CONFIG_DIR") and (folder := _in_conda()):
        os.environ["STIR_CONFIG_DIR"] = str(folder)


@cache
def _in_conda() -> Path | None:
    spec = find_spec("stir")
    around_module = Path(spec.origin).parents if spec and spec.origin else ()
    for prefix in (*around_module, Path(sys.prefix), Path(sys.base_prefix)):
        if (prefix / "conda-meta").is_dir():
            for root in (prefix, prefix / "Library"):  # the latter on Windows
                if folders := sorted(root.glob("share/STIR-*/config")):
                    return folders[-1]
    return None
