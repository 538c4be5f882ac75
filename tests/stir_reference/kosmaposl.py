"""Running STIR's ``KOSMAPOSL`` on our data, with the settings of ``kernel-em``."""

import subprocess
from dataclasses import replace

import numpy as np

import petmr_plugins as petmr

PARALLELPROJ = """\
projector pair type := Parallelproj
Projector Pair Using Parallelproj Parameters :=
End Projector Pair Using Parallelproj Parameters :="""
"""It agrees with the native projector, so that any difference is the method's."""

RAY_TRACER = """\
projector pair type := Matrix
Projector Pair Using Matrix Parameters :=
Matrix type := Ray Tracing
Ray tracing matrix parameters :=
number of rays in tangential direction to trace for each bin := 2
restrict to cylindrical FOV := 0
do symmetry 90degrees min phi := 0
do symmetry 180degrees min phi := 0
End Ray tracing matrix parameters :=
End Projector Pair Using Matrix Parameters :="""
"""As ``backend = "stir"`` sets it up. Those symmetries would put mirrored views into one subset."""

_PARAMETERS = """\
KOSMAPOSLParameters :=
hybrid := {hybrid:d}
sigma_m := {{{sigma_m}}}
sigma_dm := {sigma_dm}
sigma_p := {sigma_p}
sigma_dp := {sigma_dp}
number of neighbours := {neighbourhood}
number of non-zero feature elements := {features}
anatomical image filenames := {{{guides}}}
objective function type := PoissonLogLikelihoodWithLinearModelForMeanAndProjData
PoissonLogLikelihoodWithLinearModelForMeanAndProjData Parameters :=
input file := prompts.hs
additive sinogram := additive.hs
Bin Normalisation type := From ProjData
Bin Normalisation From ProjData :=
normalisation projdata filename := corrections.hs
End Bin Normalisation From ProjData :=
{projector}
End PoissonLogLikelihoodWithLinearModelForMeanAndProjData Parameters :=
initial estimate := initial.hv
enforce initial positivity condition := 0
number of subsets := {subsets}
number of subiterations := {updates}
save estimates at subiteration intervals := {updates}
output filename prefix := alpha
kernelised output filename prefix := image
End KOSMAPOSLParameters :=
"""
_STIRS_DEFAULTS = {"hybrid": False, "sigma_p": 1, "sigma_dp": 1, "features": 1}


def write_inputs(folder, prompts, background, efficiency, guides, initial):
    """The mean of `prompts` is `efficiency` × line integrals + `background`; both are arrays."""
    files = {
        "prompts.hs": prompts,
        "additive.hs": replace(prompts, array=background / efficiency),
        "corrections.hs": replace(prompts, array=1 / efficiency),
        "initial.hv": replace(initial, array=initial.array * _unit_mm(initial)),
        **{f"{name}.hv": guide for name, guide in guides.items()},
    }
    for name, content in files.items():
        petmr.write(content, folder / name)


def reconstruct(folder, settings, projector, *, subsets, iterations):
    """The image in counts/mm, from the files of `write_inputs`."""
    updates, guides = subsets * iterations, settings["guided_by"]
    text = _PARAMETERS.format_map(
        _STIRS_DEFAULTS
        | settings
        | {
            "sigma_m": ",".join(str(petmr.for_channel(settings["sigma_m"], n, 1)) for n in guides),
            "guides": ",".join(f"{name}.hv" for name in guides),
            "projector": projector,
            "subsets": subsets,
            "updates": updates,
        }
    )
    (folder / "kernel.par").write_text(text)
    done = subprocess.run(["KOSMAPOSL", "kernel.par"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"KOSMAPOSL failed:\n{done.stderr[-2000:]}")
    return read_image(folder / f"image_{updates}.hv").array


def read_image(path):
    """In counts/mm."""
    image = petmr.read(path, {"patient_position": "HFS"})
    return replace(image, array=image.array / _unit_mm(image))


def _unit_mm(image):
    """STIR integrates in units of the voxel's width along x."""
    return np.float32(image.grid.voxel_size_mm[2])
