"""Quadratic neighbourhood priors, and the solver that reweights them."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_priors() -> list[Plugin]:
    return [
        Plugin(
            "quadratic",
            "petmr_quadratic.plain:Quadratic",
            "Uniform smoothing of each channel on its own",
        ),
        Plugin(
            "mutual-quadratic",
            "petmr_quadratic.mutual:MutualQuadratic",
            "Smoothing that stops at edges seen in any channel or guide",
        ),
    ]


@hookimpl
def petmr_solvers() -> list[Plugin]:
    summary = "MAP-EM and CG steps in turn, renewing the weights"
    return [
        Plugin("reweighted", "petmr_quadratic.solver:ReweightedSolver", summary),
        Plugin("map-em", "petmr_quadratic.solver:MapEmSolver", "De Pierro's MAP-EM, as published"),
    ]
