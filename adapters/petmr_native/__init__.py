"""The built-in PET projector, scatter, non-uniform Fourier transform and scanner table."""

from petmr_plugins import Plugin, Scanner, hookimpl


@hookimpl
def petmr_backends() -> list[Plugin]:
    summary = "Built-in PET projector and scatter; MR by FFT and FINUFFT"
    return [Plugin("native", "petmr_native.backend:NativeBackend", summary)]


@hookimpl
def petmr_models() -> list[Plugin]:
    summary = "PET scatter, estimated from the counts and the μ-map"
    return [Plugin("scatter", "petmr_native.scatter.model:Scatter", summary)]


@hookimpl
def petmr_scanners() -> list[Scanner]:
    from .scanners import known_scanners

    return known_scanners()
