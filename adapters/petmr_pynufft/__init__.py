"""Non-Cartesian MR through pynufft."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_backends() -> list[Plugin]:
    summary = "Non-Cartesian MR by pynufft"
    return [Plugin("pynufft", "petmr_pynufft.backend:PynufftBackend", summary)]
