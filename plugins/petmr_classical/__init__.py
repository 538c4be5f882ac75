"""Reconstruction without a prior, and general solvers for priors of any origin."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_priors() -> list[Plugin]:
    return [Plugin("none", "petmr_classical.separate:NoPrior", "No prior: OSEM and CG-SENSE")]


@hookimpl
def petmr_solvers() -> list[Plugin]:
    return [
        Plugin(
            "separate",
            "petmr_classical.separate:SeparateSolver",
            "Filtered OSEM and early-stopped CG-SENSE",
        ),
        Plugin(
            "linearised",
            "petmr_classical.linearised:LinearisedSolver",
            "Data steps around the gradient of any smooth prior",
        ),
        Plugin(
            "splitting",
            "petmr_classical.splitting:SplittingSolver",
            "ADMM with a proximal map or a denoiser",
        ),
    ]
