"""Registration. STIR is found on disk here, not imported: that would take a second."""

from importlib.util import find_spec
from pathlib import Path

from petmr_plugins import Plugin, hookimpl

_HOW_TO_GET = (
    "Get it with 'conda install -c conda-forge stir', or from the SIRF SuperBuild or Docker."
)


def why_unavailable() -> str | None:
    spec = find_spec("stir")
    if spec is None or spec.origin is None:
        return f"STIR's Python module is not installed. {_HOW_TO_GET}"
    if not any(Path(spec.origin).parent.glob("_stir.*")):
        return (
            f"the installed 'stir' is an unrelated package from PyPI; uninstall it. {_HOW_TO_GET}"
        )
    return None


@hookimpl
def petmr_backends() -> list[Plugin]:
    traced = "PET by STIR's ray tracer, with time of flight"
    wrapped, missing = "PET by STIR's parallelproj, as in PETRIC", why_unavailable()
    return [
        Plugin("stir", "petmr_stir.backend:StirBackend", traced, missing),
        Plugin("parallelproj", "petmr_stir.backend:ParallelprojBackend", wrapped, missing),
    ]
