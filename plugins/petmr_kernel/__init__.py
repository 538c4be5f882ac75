"""Kernel EM: PET as a sum of basis functions that follow the anatomy."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_priors() -> list[Plugin]:
    summary = "PET from basis functions that follow a guide, as in STIR's KOSMAPOSL"
    return [Plugin("kernel-em", "petmr_kernel.prior:KernelEm", summary)]


@hookimpl
def petmr_solvers() -> list[Plugin]:
    summary = "MR first, and then OSEM for the coefficients of a kernel"
    return [Plugin("kernelised", "petmr_kernel.solver:KernelisedSolver", summary)]
