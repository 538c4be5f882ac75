"""The built-in PET projector, non-uniform Fourier transform and scanner table."""

from petmr_plugins import Plugin, Scanner, hookimpl


@hookimpl
def petmr_backends() -> list[Plugin]:
    summary = "Built-in PET projector and scatter; MR by FFT and FINUFFT"
    return [Plugin("native", "petmr_native.backend:NativeBackend", summary)]


@hookimpl
def petmr_scanners() -> list[Scanner]:
    from .scanners import known_scanners

    return known_scanners()
