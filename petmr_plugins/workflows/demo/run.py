"""The whole demo."""

from pathlib import Path

from ...base.staging import check_writable, staged
from ...output.saving import result_files, write_result
from ...plugins.files import write
from ...running.listening import Listener
from ...running.loop import solve
from ...studyfile.loading import load_study
from ...studyfile.method import choose_method
from .comparison import comparison
from .study import write_phantom_study


def run_demo(folder: Path, *, overwrite: bool, listener: Listener) -> str:
    """Fill `folder` with ``study/``, ``separate/`` and the joint result; say how they compare."""
    names = result_files(("pet", "t1", "t2"))
    check_writable(folder, [*names, "study/study.toml", "separate/pet.nii.gz"], overwrite=overwrite)
    listener.stage("Simulating a phantom")
    with staged(folder, overwrite=overwrite) as stage:
        truth = write_phantom_study(stage / "study")
    listener.stage("Loading the study")
    study = load_study(folder / "study" / "study.toml")
    results = {}
    for label, prior in (("separately", "none"), ("jointly", "mutual-quadratic")):
        method = choose_method(study.source, prior, None, study.channels, ())
        listener.stage(f"Reconstructing {label}", method.solver.iterations)
        results[label] = solve(study, method, [listener.iteration])
    listener.stage("Writing the report")
    lead = comparison(results["separately"], results["jointly"], truth)
    with staged(folder, overwrite=overwrite) as stage:
        for name, image in results["separately"].items():
            write(image.magnitude(), stage / "separate" / f"{name}.nii.gz")
        methods = {"joint": results["jointly"], "separate": results["separately"], "truth": truth}
        write_result(results["jointly"], stage, lead, methods)
    return lead.caption
