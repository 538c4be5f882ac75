"""The commands. Each imports what it needs when it runs, so that help and listings are quick."""

import json
import shlex
import sys
import warnings
from pathlib import Path
from typing import Any

import click

from ..base.errors import InputError, PetmrError, PetmrWarning
from . import contests, learning, plugins, probing
from .options import parse_assignments
from .parameters import (
    PATH,
    as_json,
    assignments,
    channels,
    method,
    output,
    overwrite,
    plugin_options,
)
from .printing import outline

_template = click.option(
    "--template",
    type=PATH,
    metavar="DIR",
    help="A DICOM series, whose patient, study and frame of reference the new series join.",
)
_template_series = click.option(
    "--template-series", metavar="N", help="Which series, if the template's folder has several."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="petmr-plugins")
def petmr() -> None:
    """Reconstruct PET and MR together. Research software, not a medical device."""


@petmr.command()
@click.option("-o", "--output", type=PATH, metavar="DIR", default="petmr-demo", show_default=True)
@overwrite
def demo(output: Path, overwrite: bool) -> None:
    """Reconstruct a phantom separately and jointly."""
    from ..workflows.demo.run import run_demo
    from .progress import progress_display

    with progress_display() as listener:
        summary = run_demo(output, overwrite=overwrite, listener=listener)
    print(summary)
    print(f"Open {output / 'report.html'}. The study is in {output / 'study' / 'study.toml'}.")


@petmr.command()
@click.argument("folder", type=PATH)
@click.option("-o", "--output", type=PATH, metavar="FILE", default="study.toml", show_default=True)
@click.option("--scan", type=int, metavar="N", help="Which raw PET, if FOLDER has several.")
@click.option("--overwrite", is_flag=True, help="Replace an existing study file.")
def init(folder: Path, output: Path, scan: int | None, overwrite: bool) -> None:
    """Write a study file for the exam that a scanner exported into FOLDER."""
    from ..workflows.drafting.job import draft_study

    print(draft_study(folder, output, scan=scan, overwrite=overwrite))
    print(f"Wrote {output}. Next: petmr recon {shlex.quote(str(output))} -o out")


@petmr.command()
@click.argument("study", type=PATH)
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="DIR",
    help="The folder for <channel>.nii.gz, run.json and report.html. To repeat OUT/run.json, it "
    "is OUT-repeat by default.",
)
@method
@channels
@assignments("TABLE.KEY=VALUE", "Replace a key of the study file, as in prior.strength=2.")
@click.option(
    "--format", metavar="NAME", default="nifti", help="Also write DIR/NAME/: dicom, or bids."
)
@_template
@_template_series
@click.option("--subject", metavar="LABEL", help="The subject's label in BIDS. By default 01.")
@click.option(
    "--regions",
    type=PATH,
    metavar="LABELS",
    help="A label image. Also write each region's mean PET, in <channel>.curves.csv.",
)
@click.option("--suv", is_flag=True, help="Also write PET as SUV, in <channel>.suv.nii.gz.")
@click.option("--save-scatter", is_flag=True, help="Also write <channel>.scatter.hs.")
@click.option(
    "--save-complex", is_flag=True, help="Also write MR as <channel>.complex.nii.gz, and its phase."
)
@click.option("--resume", is_flag=True, help="Go on with the run that DIR holds.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the time frames on this Dask cluster.")
@overwrite
def recon(
    study: Path,
    output: Path | None,
    assignments: tuple[str, ...],
    template: Path | None,
    template_series: str | None,
    subject: str | None,
    regions: Path | None,
    suv: bool,
    save_scatter: bool,
    save_complex: bool,
    **flags: Any,
) -> None:
    """Reconstruct what the file STUDY describes, or repeat the run of a run.json."""
    from ..output.requests import Requests
    from ..studyfile.parsing import is_record
    from ..workflows.recon.job import run_study
    from .progress import progress_display, terminating_like_ctrl_c

    if output is None:
        if not is_record(study):
            raise click.UsageError("Missing option '-o' / '--output'.")
        output = Path(f"{study.resolve().parent}-repeat")
    with progress_display() as listener, terminating_like_ctrl_c():
        summary = run_study(
            study,
            output,
            overrides=parse_assignments(assignments),
            writer_options=_given(
                template=template, template_series=template_series, subject=subject
            ),
            requests=Requests(suv, save_scatter, save_complex, regions),
            listener=listener,
            **flags,
        )
    print(summary)


@petmr.command()
@click.argument("source", metavar="IN", type=PATH)
@click.argument("target", metavar="OUT", type=PATH)
@click.option("--format", metavar="NAME", help="By default what the name OUT implies.")
@_template
@_template_series
@click.option("--modality", metavar="pet|mr", help="For DICOM, if IN does not say.")
@click.option("--series", metavar="N", help="Which DICOM series of IN, if it has several.")
@click.option("--register-to", type=PATH, metavar="IMAGE", help="Move it rigidly onto this image.")
@click.option("--register-series", metavar="N", help="Which DICOM series of that image's folder.")
@assignments("KEY=VALUE", "A setting of IN's reader, as in span=1, or else of OUT's writer.")
@overwrite
def convert(
    source: Path,
    target: Path,
    format: str | None,
    template: Path | None,
    template_series: str | None,
    modality: str | None,
    series: str | None,
    register_to: Path | None,
    register_series: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Convert an image to NIfTI (OUT.nii.gz) or DICOM (a folder), or raw data to .hs or .h5."""
    from ..workflows import conversion

    motion = conversion.convert(
        source,
        target,
        settings=parse_assignments(assignments) | _given(series=series),
        format=format,
        writer_options=_given(
            template=template, template_series=template_series, modality=modality
        ),
        register_to=register_to,
        fixed_settings=_given(series=register_series),
        overwrite=overwrite,
    )
    print(f"Wrote {target}" + (f", {motion}. Check it against {register_to}." if motion else "."))


@petmr.command()
@click.argument("pet", metavar="PET_DIR", type=PATH)
@click.argument("mr", metavar="MR_DIR", type=PATH)
@output("The folder for pet.nii.gz, mr.nii.gz, pairs.csv and overlay.png.")
@click.option("--pet-series", metavar="N", help="Which DICOM series, if PET_DIR has several.")
@click.option("--mr-series", metavar="N", help="Which DICOM series, if MR_DIR has several.")
@click.option("--register", is_flag=True, help="Move PET rigidly onto MR first.")
@assignments("KEY=VALUE", "Move PET by hand, with offset_mm or transform.")
@overwrite
def pair(
    pet: Path,
    mr: Path,
    output: Path,
    pet_series: str | None,
    mr_series: str | None,
    register: bool,
    assignments: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Pair the slices of a PET and an MR series, on the grid of the MR."""
    from ..workflows import pairing

    found = pairing.pair(
        pet,
        mr,
        output,
        pet_settings=_given(series=pet_series),
        mr_settings=_given(series=mr_series),
        place=parse_assignments(assignments),
        registers=register,
        overwrite=overwrite,
    )
    kinds = [each.pet for each in found.slices]
    if found.motion:
        print(f"Registered PET to MR: {found.motion}.")
    print(
        f"Of {len(kinds)} MR slices, {kinds.count('paired')} have a PET slice within 1 mm, "
        f"{kinds.count('resampled')} have PET resampled, and {kinds.count('absent')} have none. "
        f"Check the alignment in {output / 'overlay.png'}."
    )


@petmr.command()
@click.argument("path", type=PATH)
@as_json
def info(path: Path, as_json: bool) -> None:
    """Say what a study, data file or folder holds."""
    from ..workflows.inspection import describe

    description = describe(path)
    if as_json:
        print(json.dumps(description, indent=2))
    else:
        description.pop("warnings", None)  # they are already on standard error
        print("\n".join(outline(description)))


for module in (contests, learning, plugins, probing):
    for command in module.COMMANDS:
        petmr.add_command(command)
for command in (petmr, *petmr.commands.values()):
    plugin_options(command)


def _given(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input or usage, and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # not every console has Greek letters
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        _print_warnings_plainly()
        try:
            petmr(arguments, prog_name="petmr")
        except PetmrError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError as error:
            cure = "Use a smaller grid or neighbourhood, or fewer channels."
            sys.exit(f"error: out of memory ({error}). {cure}")


def _print_warnings_plainly() -> None:
    usual, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if not issubclass(category, PetmrWarning):
            usual(message, category, *place)  # type: ignore[arg-type]
        elif str(message) not in seen:
            seen.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", PetmrWarning)
    warnings.showwarning = show  # type: ignore[assignment]
