"""Compressed-sensing MR, with a support that another image suggests."""

from petmr_plugins import Plugin, hookimpl

_PRIORS = (
    ("support", "Support", "Sparse MR, with weights from where other images have detail"),
    ("prefiltered", "Prefiltered", "Sparse Haar-filtered MR images, with a support from PET"),
)
_SOLVERS = (
    ("shrinkage", "ShrinkageSolver", "ADMM for sparse MR, renewing the support each round"),
    ("spectral", "SpectralSolver", "Basis pursuit of each filtered image, then their composition"),
)


@hookimpl
def petmr_priors() -> list[Plugin]:
    return [Plugin(name, f"{__name__}.priors:{cls}", text) for name, cls, text in _PRIORS]


@hookimpl
def petmr_solvers() -> list[Plugin]:
    return [Plugin(name, f"{__name__}.solvers:{cls}", text) for name, cls, text in _SOLVERS]
