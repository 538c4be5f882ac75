"""The emission data of STIR's test pack and examples, through OSMAPOSL and ``petmr recon``.

python benchmarks/stir_test_pack.py STIR_CHECKOUT WORK [CASE ...]

It needs STIR's programs and module. The checkout is copied to WORK, where STIR's own scripts make
the data; that and OSMAPOSL's images are kept for the next run. Both sides run plain OSEM from
one uniform cylinder, for after a few passes the air still shows the start. Each line gives our
total over OSMAPOSL's, in STIR's unit, and the distance between the centres of mass; or our refusal.
"""

import argparse
import json
import shutil
import subprocess
import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import petmr_plugins as petmr

PLACE = {"patient_position": "HFS"}
RAYS = 2
"""A bin, in OSMAPOSL's ray tracer."""


@dataclass(frozen=True)
class Case:
    data: str
    make: str = ""
    """The shell commands that make `data`, in `folder`."""
    folder: str = "recon_test_pack"
    subsets: int = 1
    """STIR groups the views otherwise, and noisy data's total follows the last subset."""
    passes: int = 4
    zoom: float = 1.0
    across: int | None = None
    """Voxels. By default they cover the field."""
    factors: str = ""
    """STIR's normalisation, 1 / efficiency."""
    additive: str = ""
    keys: dict[str, object] = field(default_factory=dict)
    """Further keys of our channel, which may replace the above. None removes one."""
    tolerance: float = 0.01
    is_refused: bool = False


def simulated(suffix: str, make: str, **more: object) -> Case:
    """What the pack's simulate_data.sh makes, on the coarse grid of the pack's own runs."""
    parts = {"factors": f"my_acfs{suffix}.hs", "additive": f"my_additive_sinogram{suffix}.hs"}
    return Case(
        f"my_prompts{suffix}.hs", make, **{"zoom": 0.5, "across": 91, "subsets": 14} | parts | more
    )


def unlisted(name: str, source: str, template: str, **more: object) -> Case:
    """List mode, as STIR sorts it into 21 views."""
    make = f"""sed 's/:= 252$/:= 21/' {template} > {name}.hs
export INPUT={source} INPUT_ROOT_FILE=test_PET_GATE.root TEMPLATE={name}.hs FRAMES=
OUT_PROJDATA_FILE={name} lm_to_projdata lm_to_projdata.par"""
    return Case(f"{name}_f1g1d0b0.hs", make, **more)


# Older packs have PET in this script's name.
SIMULATE = "sh simulate_*data_for_tests.sh"
# Fewer views than the pack's own, for the ray tracer takes minutes on each full sinogram.
MASHED = f"view_mash=5 {SIMULATE} --force_zero_view_offset --suffix _0"
BY_STIR = {"backend": "stir"}
ZOOMED = f"""[ -f my_prompts_0.hs ] || {MASHED}
zoom_image --scaling preserve_projections my_zoomed.hv my_uniform_cylinder.hv 201 2.1
./simulate_data.sh my_zoomed.hv my_atten_image.hv my_prompts_0.hs 0 _zoom"""
REBINNED = f"""export span=1 max_rd=5 view_mash=8 tof_mash=11 background_value=.1
{SIMULATE} --TOF --suffix _1
for each in prompts acfs additive_sinogram; do SSRB my_${{each}}_SSRB.hs my_${{each}}_1.hs 3 1 1 5 1
done"""
GATE = f"""[ -f my_prompts_0.hs ] || {MASHED}
generate_image generate_test_object.par
stir_math --including-first --times-scalar .096 my_gate_mu my_test_object_g1.hv
./simulate_data.sh my_test_object_g1.hv my_gate_mu.hv my_prompts_0.hs 0 _gate"""
FRAME = """generate_image generate_p5.par
forward_project my_frame.hs p5.hv ECAT_931_projdata_template.hs"""
BLOCKS = """python -c "
import stir
template = stir.ProjData.read_from_file('NeuroLF-15mm.hs')
info = template.get_proj_data_info().clone()
info.reduce_segment_range(0, 0)
stir.ProjDataInMemory(template.get_exam_info(), info).write_to_file('my_template.hs')"
sed -e 's/:=111/:=61/;s/:=47/:=95/;s/:=3.27/:=1.6565/;s/:=100/:=50/' \\
    ../../../recon_test_pack/generate_uniform_cylinder.par > my_cylinder.par
generate_image my_cylinder.par
grep -v modality my_uniform_cylinder.hv > my_cylinder.hv
forward_project my_blocks.hs my_cylinder.hv my_template.hs"""
MMR = ("my_mmr", "PET_ACQ_small.l.hdr.STIR", "Siemens_mMR_seg2.hs")
AS_STIR = {"randoms": "none", "psf_fwhm_mm": 0, "decay_to": "none"}

CASES = {
    "utah": Case("Utahscat600k_ca_seg4.hs", passes=12),
    "recon-demo": Case("smalllong.hs", folder="examples/recon_demo", is_refused=True),
    "recon-demo-clipped": Case(  # OSMAPOSL gets the negative values, and takes them for 0
        "smalllong.hs",
        "stir_math -s --including-first --min-threshold 0 my_clipped.hs smalllong.hs",
        "examples/recon_demo",
        passes=12,
        keys={"data": "my_clipped.hs"},
    ),
    "scatter-cylinder": Case("scatter_cylinder.hs", passes=12),
    "cylinder": simulated("", SIMULATE),
    "cylinder-mu-map": simulated(
        "",
        SIMULATE,
        keys={"inverse_norm": None, "additive_term": None}
        | {"mu_map": "my_atten_image.hv", "randoms": "my_randoms.hs"},
    ),
    "no-view-offset": simulated("_0", MASHED),
    "zoom": simulated("_zoom", ZOOMED),
    # A disc of four slices, with a sharp edge in activity and attenuation. STIR's ray tracer made
    # its data and takes the nearest slice, where the native projector interpolates.
    "gate": simulated("_gate", GATE, tolerance=0.02),
    "gate-by-stir": simulated("_gate", GATE, keys=BY_STIR),
    "tof": simulated(
        "_TOF8", f"view_mash=8 {SIMULATE} --TOF --suffix _TOF8", subsets=9, passes=2, keys=BY_STIR
    ),
    "tof-ssrb": simulated("_SSRB", REBINNED, subsets=2, keys=BY_STIR),
    "kinetic-frame": Case("my_frame.hs", FRAME, "recon_test_pack/test_modelling_input"),
    "mmr-unlisted": unlisted(*MMR, zoom=0.5),
    "mmr-list-mode": unlisted(
        *MMR,
        zoom=0.5,
        keys={"data": MMR[1], "span": 1, "max_ring_difference": 2, "view_mashing": 12} | AS_STIR,
    ),
    "root-unlisted": unlisted(
        "my_root",
        "root_header.hroot",
        "template_for_ROOT_scanner.hs",
        zoom=0.25,
        keys=BY_STIR,
    ),
    "pet-simulation": Case(
        "output/my_noise.hs",
        "sed '/^Discovery STE/{n;n;s/1/5/;}' generate_input_data.sh > my.sh  # mashes the views\n"
        "PATH=$PWD:$PATH; sh my.sh; cd output\n"
        "simulate_data.sh my_uniform_cylinder.hv my_atten_image.hv my_DSTE_3D_rd1_template.hs "
        "../scatter_simulation.par ../scatter_template.hs\n"
        "poisson_noise my_noise my_prompts.hs 1 2",
        "examples/PET_simulation",
        subsets=14,
        zoom=0.5,
        across=91,
        factors="output/my_multfactors.hs",
        additive="output/my_additive_sinogram.hs",
    ),
    "blocks": Case(
        "my_blocks.hs",
        BLOCKS,
        "examples/python/NeuroLF_reconstruction_example",
        passes=2,
        zoom=0.5,
        keys=BY_STIR,
    ),
    "safir-virtual": Case(
        "point_5_f1g1d0b0.hs",
        "sed 's/to process :=/& 1/' lm_to_projdata.par > my.par; lm_to_projdata my.par",
        "examples/SAFIR-listmode-virtual-scanner",
        zoom=0.5,
    ),
    "safir-generic": Case(
        "test_generic_implementation_f1g1d0b0.hs",
        "lm_to_projdata lm_to_projdata.par",
        "examples/SAFIR_genericScanner",
        is_refused=True,
    ),
    "safir-list-mode": Case(
        "coincidencesLM.clm.safir", folder="examples/SAFIR_genericScanner", is_refused=True
    ),
    "root-list-mode": Case("root_header.hroot", is_refused=True),
    "multi": Case(
        "my_multi.hs",
        "create_multi_header my_multi.hs Utahscat600k_ca_seg4.hs Utahscat600k_ca_seg4.hs",
        is_refused=True,
    ),
    "spect": Case("SPECT/SPECTUB/input.hs", is_refused=True),
    "spect-pinhole": Case("SPECT/PinholeSPECTUB/input.hs", is_refused=True),
}


def write_start(name: str, case: Case, folder: Path) -> petmr.Grid:
    """1 in STIR's unit, within the cylinder to which its projector keeps."""
    geometry = petmr.read(folder / case.data, PLACE).geometry
    size_mm = geometry.grid().voxel_size_mm / (1, case.zoom, case.zoom)
    planes, across, _ = geometry.grid(None, size_mm).shape
    across = case.across or across
    grid = geometry.grid((planes, across, across), size_mm)
    margin = 1 if geometry.scanner.is_cylindrical else 6  # with blocks, it omits five voxels more
    radius_mm = (across // 2 - margin) * size_mm[2]
    is_inside = np.linalg.norm(grid.positions()[..., :2], axis=-1) < radius_mm
    start = petmr.Image(is_inside / size_mm[2], grid, "counts/mm")
    petmr.write(start, folder / f"{name}-start.nii", overwrite=True)
    petmr.write(start, folder / f"{name}-start.hv", overwrite=True, options={"stir_scale": True})
    return grid


def osmaposl(name: str, case: Case, folder: Path) -> Path:
    stem = f"osmaposl_{Path(case.data).stem}"
    updates = case.passes * case.subsets
    if (image := folder / f"{stem}_{updates}.hv").exists():
        return image
    objective = "PoissonLogLikelihoodWithLinearModelForMeanAndProjData"
    normalisation = f"""Bin Normalisation type := From ProjData
        Bin Normalisation From ProjData :=
        normalisation projdata filename := {case.factors}
        End Bin Normalisation From ProjData :="""
    (folder / f"{stem}.par").write_text(f"""OSMAPOSLParameters :=
        objective function type := {objective}
        {objective} Parameters :=
        input file := {case.data}
        projector pair type := Matrix
        Projector Pair Using Matrix Parameters :=
        Matrix type := Ray Tracing
        Ray tracing matrix parameters :=
        number of rays in tangential direction to trace for each bin := {RAYS}
        End Ray tracing matrix parameters :=
        End Projector Pair Using Matrix Parameters :=
        {normalisation if case.factors else ""}
        additive sinogram := {case.additive or 0}
        End {objective} Parameters :=
        initial estimate := {name}-start.hv
        output filename prefix := {stem}
        number of subsets := {case.subsets}
        number of subiterations := {updates}
        save estimates at subiteration intervals := {updates}
        END :=
        """)
    run(f"OSMAPOSL {stem}.par", folder)
    return image


def recon(name: str, case: Case, folder: Path, grid: petmr.Grid | None) -> petmr.Image | str:
    """Our image, or the words of our refusal."""
    keys = {"modality": "pet", "data": case.data, **PLACE}
    keys |= {"inverse_norm": case.factors or None, "additive_term": case.additive or None}
    if grid:
        keys["initial"] = f"{name}-start.nii"
        keys |= {"shape": grid.shape, "voxel_size_mm": grid.voxel_size_mm.tolist()}
    lines = [f"{k} = {json.dumps(v)}" for k, v in (keys | case.keys).items() if v is not None]
    lines += ["[prior]", 'name = "none"', "[solver]", f"iterations = {case.passes}"]
    lines += [f"subsets = {case.subsets}", "filter_fwhm_mm = 0"]
    (folder / f"{name}.toml").write_text("\n".join(["[channels.pet]", *lines]))
    command = [sys.executable, "-m", "petmr_plugins", "recon", f"{name}.toml", "--prior", "none"]
    command += ["-o", f"petmr_{name}", "--overwrite"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    (folder / f"{name}.log").write_text(done.stdout + done.stderr)
    if done.returncode:
        return done.stderr.strip().splitlines()[-1]
    return petmr.read(folder / f"petmr_{name}" / "pet.nii.gz")


def run(commands: str, folder: Path) -> None:
    with (folder / "stir.log").open("a") as log:
        subprocess.run(["sh", "-ec", commands], cwd=folder, stdout=log, stderr=log, check=True)


def centre_mm(image: petmr.Image) -> petmr.Array:
    return np.average(image.grid.positions().reshape(-1, 3), axis=0, weights=image.array.ravel())


def compare(name: str, case: Case, folder: Path) -> tuple[bool, str]:
    """Whether the outcome is right, and what it is."""
    if not all((folder / str(each)).exists() for each in (case.data, case.keys.get("data", ""))):
        run(case.make, folder)
    grid = None if case.is_refused else write_start(name, case, folder)
    theirs = grid and petmr.read(osmaposl(name, case, folder), PLACE)
    ours = recon(name, case, folder, grid)
    if isinstance(ours, str) or theirs is None:
        return case.is_refused and isinstance(ours, str), str(ours)
    counts = ours.array.sum(dtype=np.float64) * ours.grid.voxel_size_mm[2]  # as by stir_scale
    if ours.unit == "counts/mm/s":
        record = json.loads((folder / f"petmr_{name}" / "run.json").read_text())
        counts *= record["channels"]["pet"]["timing"]["duration_s"]
    ratio = counts / theirs.array.sum(dtype=np.float64)
    apart_mm = np.linalg.norm(centre_mm(ours) - centre_mm(theirs))
    return abs(ratio - 1) < case.tolerance, f"total {ratio:.4f}, {apart_mm:.2f} mm apart"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    warnings.simplefilter("ignore", petmr.PetmrWarning)  # each run's log has them
    given, failures = parser.parse_args(), 0
    for part in ("recon_test_pack", "examples"):
        if not (given.work / part).exists():
            shutil.copytree(given.checkout / part, given.work / part)
    for name in given.cases or CASES:
        folder = given.work / CASES[name].folder
        try:
            is_right, outcome = compare(name, CASES[name], folder)
        except subprocess.CalledProcessError:
            is_right, outcome = False, f"STIR failed: see {folder / 'stir.log'}"
        failures += not is_right
        print(f"{'ok' if is_right else 'FAIL':5}{name:20}{outcome}", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(main())
