"""Interfile: STIR's sinograms and images, and the raw data of the Siemens mMR."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_readers() -> list[Plugin]:
    mmr = "petmr_interfile.siemens.readers"
    return [
        Plugin(
            "interfile",
            "petmr_interfile.files:InterfileReader",
            "STIR sinograms (.hs) and images (.hv)",
        ),
        Plugin("mmr-listmode", f"{mmr}:ListModeReader", "Siemens mMR list mode"),
        Plugin("mmr-norm", f"{mmr}:NormReader", "Siemens mMR norm components"),
        Plugin("mmr-sinogram", f"{mmr}:SinogramReader", "Siemens mMR sinograms"),
        Plugin(
            "mmr-hardware",
            "petmr_interfile.siemens.hardware:HardwareReader",
            "Siemens mMR μ-maps of the table and coils",
        ),
    ]


@hookimpl
def petmr_writers() -> list[Plugin]:
    return [
        Plugin("interfile-image", "petmr_interfile.files:ImageWriter", "STIR images (.hv)"),
        Plugin(
            "interfile-sinogram", "petmr_interfile.files:SinogramWriter", "STIR sinograms (.hs)"
        ),
    ]
