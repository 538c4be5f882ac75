"""The classical priors, and general solvers for priors of any origin."""

from petmr_plugins import Plugin, hookimpl

_PRIORS = (
    ("none", "solvers.separate:NoPrior", "No prior: OSEM and CG-SENSE"),
    ("bowsher", "priors.bowsher:Bowsher", "Smoothing over the neighbours most alike in a guide"),
    ("tv", "priors.variation:TotalVariation", "Total variation of each channel on its own"),
    ("joint-tv", "priors.variation:JointTotalVariation", "Total variation with shared edges"),
    ("tgv", "priors.variation:GeneralisedVariation", "Second-order total generalised variation"),
    ("pls", "priors.level_sets:ParallelLevelSets", "Total variation that spares a guide's edges"),
    ("rdp", "priors.relative:RelativeDifference", "The relative difference prior"),
)
_SOLVERS = (
    ("separate", "separate:SeparateSolver", "Filtered OSEM and early-stopped CG-SENSE"),
    ("linearised", "linearised:LinearisedSolver", "Data steps around a smooth prior's gradient"),
    ("splitting", "splitting:SplittingSolver", "ADMM with a proximal map or a denoiser"),
    ("admm", "admm:AdmmSolver", "ADMM on a prior's own transform, with fast data steps"),
    ("fista", "fista:FistaSolver", "Accelerated proximal gradient steps"),
    ("lbfgsb", "lbfgsb:LbfgsbSolver", "Preconditioned L-BFGS-B, for reference solutions"),
    ("primal-dual", "primal_dual:PrimalDualSolver", "Preconditioned primal-dual hybrid gradient"),
    ("svrg", "svrg:SvrgSolver", "Preconditioned stochastic variance-reduced gradient"),
)


@hookimpl
def petmr_priors() -> list[Plugin]:
    return [Plugin(name, f"{__name__}.{target}", summary) for name, target, summary in _PRIORS]


@hookimpl
def petmr_solvers() -> list[Plugin]:
    return [Plugin(name, f"{__name__}.solvers.{target}", text) for name, target, text in _SOLVERS]
