"""K-space in plain arrays, with its geometry given in the study file."""

from petmr_plugins import Plugin, hookimpl


@hookimpl
def petmr_readers() -> list[Plugin]:
    summary = "K-space in plain arrays (.npy, .npz, .mat)"
    return [
        Plugin("arrays", "petmr_arrays.reader:ArrayReader", summary),
        Plugin("bart", "petmr_arrays.bart:BartReader", "BART k-space (.cfl)"),
    ]
