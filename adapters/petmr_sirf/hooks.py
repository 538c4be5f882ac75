"""Registration. SIRF is found on disk here, not imported: that would take a second."""

from importlib.util import find_spec
from pathlib import Path

from petmr_plugins import Plugin, hookimpl

_HOW_TO_GET = "Get SIRF from its SuperBuild or its Docker image (github.com/SyneRBI/SIRF)."


def why_unavailable() -> str | None:
    spec = find_spec("sirf")
    if spec is None:
        return f"SIRF is not installed. {_HOW_TO_GET}"
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    if any((folder / "STIR.py").exists() for folder in folders):
        return None
    if any((folder / "SIRF.py").exists() for folder in folders):
        return "this SIRF was built without its PET half, sirf.STIR. Build it with STIR."
    return f"the installed 'sirf' is an empty placeholder from PyPI; uninstall it. {_HOW_TO_GET}"


@hookimpl
def petmr_backends() -> list[Plugin]:
    summary = "PET by SIRF's ray-tracing model, with time of flight"
    return [Plugin("sirf", "petmr_sirf.backend:SirfBackend", summary, why_unavailable())]
