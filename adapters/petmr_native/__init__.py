"""The built-in PET projector, scatter, non-uniform Fourier transform and scanner table."""

from petmr_plugins import Plugin, Scanner, hookimpl


@hookimpl
def petmr_backends() -> list[Plugin]:
    summary = "Built-in PET projector and scatter; MR by FFT and FINUFFT"
    plain = "PET by one ray a bin, as in parallelproj"
    return [
        Plugin("native", "petmr_native.backend:NativeBackend", summary),
        Plugin("single-ray", "petmr_native.backend:SingleRayBackend", plain),
    ]


@hookimpl
def petmr_models() -> list[Plugin]:
    summary = "PET scatter, estimated from the counts and the μ-map"
    return [
        Plugin("scatter", "petmr_native.scatter.model:Scatter", summary),
        Plugin("stir-cylinder", "petmr_native.cylinder:StirCylinder", "STIR's field of view"),
    ]


@hookimpl
def petmr_scanners() -> list[Scanner]:
    from .scanners import known_scanners

    return known_scanners()
