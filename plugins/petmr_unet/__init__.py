"""Learned regularisers: two unrolled networks, and a denoiser."""

from petmr_plugins import Plugin, hookimpl, missing_torch

_PRIORS = (
    ("fbsem-net", "FbsemNet", "Unrolled EM for PET with a learned regulariser, guided by MR"),
    ("joint-unet", "JointUnet", "Unrolled PET and MR steps with one U-Net for both"),
    ("unet-denoiser", "UnetDenoiser", "A U-Net after OSEM, or as a plug-and-play prior"),
)


@hookimpl
def petmr_priors() -> list[Plugin]:
    return [
        Plugin(name, f"{__name__}.priors:{cls}", summary, missing_torch())
        for name, cls, summary in _PRIORS
    ]


@hookimpl
def petmr_solvers() -> list[Plugin]:
    summary = "Runs a trained network, one module an iteration"
    return [Plugin("unrolled", f"{__name__}.solver:UnrolledSolver", summary, missing_torch())]
