"""Sinograms and images in STIR's dialect of Interfile."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_readers() -> list[Plugin]:
    summary = "STIR Interfile sinograms (.hs) and images (.hv)"
    return [Plugin("interfile", "petmr_interfile.files:InterfileReader", summary)]


@hookimpl
def petmr_writers() -> list[Plugin]:
    return [
        Plugin("interfile-image", "petmr_interfile.files:ImageWriter", "STIR images (.hv)"),
        Plugin(
            "interfile-sinogram", "petmr_interfile.files:SinogramWriter", "STIR sinograms (.hs)"
        ),
    ]
