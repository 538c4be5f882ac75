"""Our scatter estimate, against the photons that scattered in a simulated exam.

python benchmarks/scatter.py compare EXAM...   folders of `virtual_exam.py --events`
    --stir                                     STIR's estimate too, where STIR is installed
    --set view_mashing=4                       a key of the PET channel; coarser bins are quicker
python benchmarks/scatter.py body NAME FOLDER  a thorax or an ellipse, for `virtual_exam.py`

Both sinograms are smoothed alike, and compared in each bin whose line crosses the body.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import petmr_plugins as petmr

FWHM_MM, FWHM_DEGREES = 30, 20
SHORTEST_CROSSING_MM = 20
AIR, TISSUE, LUNG, BONE = (0, 0), (1, 0.096), (0.3, 0.026), (1.5, 0.13)
"""The activity, and μ in 1/cm."""


def ellipsoid(positions, centre, radii):
    return np.linalg.norm((positions - centre) / radii, axis=-1) < 1


def thorax(positions):
    """It goes on for 12 cm beyond the rings at either end, and its liver is partly out there."""
    parts = [
        ((0, 0, 0), (170, 115, np.inf), TISSUE),
        ((85, 0, 60), (58, 78, 140), LUNG),
        ((-85, 0, 70), (58, 78, 130), LUNG),
        ((-50, -5, -135), (100, 80, 75), (2.5, 0.096)),
        ((0, 78, 0), (19, 19, np.inf), BONE),
        ((25, -35, 0), (50, 45, 55), (8, 0.096)),
        ((25, -35, 0), (36, 31, 41), (1.5, 0.096)),
    ]
    return [(ellipsoid(positions, centre, radii), matter) for centre, radii, matter in parts]


def ellipse(positions):
    """52 cm wide in a field of 59 cm, so that the lines along its short axis have little tail."""
    return [
        (ellipsoid(positions, (0, 0, 0), (260, 190, np.inf)), TISSUE),
        (ellipsoid(positions, (90, -40, 20), (45, 45, 45)), (5, 0.096)),
        (np.abs(positions[..., 2]) > 150, AIR),
    ]


BODIES = {"thorax": thorax, "ellipse": ellipse}


def write_body(name, folder):
    grid = petmr.Grid.centred((125, 101, 135), (4, 4, 4))
    activity, mu, tissues = np.zeros((3, *grid.shape), np.float32)
    for label, (inside, matter) in enumerate(BODIES[name](grid.positions()), 1):
        activity[inside], mu[inside] = matter
        tissues[inside] = label * (matter != AIR)
    folder.mkdir(parents=True, exist_ok=True)
    images = {"activity": activity, "mu": mu, "t1": 1000 * mu, "tissues": tissues}
    for stem, values in images.items():
        petmr.write(petmr.Image(values, grid), folder / f"{stem}.nii.gz")


def simulated_scatter(exam, geometry):
    """The sinogram of the prompts that scattered, binned here and not by the product's reader."""
    with np.load(exam / "truth/events.npz") as events:
        scattered = events["scatterings"] > 0
        rings, detectors = (events[key][scattered].T for key in ("ring", "detector"))
    count, ring_count = geometry.scanner.detectors_per_ring, geometry.scanner.rings
    view, bin_ = np.indices((count // 2, geometry.bins))
    offset, lines = bin_ - geometry.bins // 2, np.full((count, count), -1)
    ends = (view + offset // 2) % count, (view - (offset + 1) // 2 + count // 2) % count
    lines[ends] = view // (count // 2 // geometry.views) * geometry.bins + bin_
    first, second = np.indices((ring_count, ring_count))
    planes, start = np.full(first.shape, -1), 0
    for low, high, size in geometry.segments:
        inside = (low <= second - first) & (second - first <= high)
        planes[inside] = start + np.unique((first + second)[inside], return_inverse=True)[1]
        start += size
    line, plane = lines[*detectors], planes[*rings]
    addresses = (line * start + plane)[(line >= 0) & (plane >= 0)]
    counts = np.bincount(addresses, minlength=np.prod(geometry.shape))
    return counts.astype(np.float32).reshape(geometry.shape)


def smoothed(values, geometry, power=1):
    """By a Gaussian within each segment. With `power` 2, a variance becomes that of the result."""

    def weights(places, fwhm):
        return (0.5 ** (power * (2 * np.subtract.outer(places, places) / fwhm) ** 2)).round(6)

    ring_mm = geometry.scanner.ring_spacing_mm
    heights = (np.arange(s.planes) * s.plane_spacing_rings * ring_mm for s in geometry.segments)
    for matrix in (
        weights(np.degrees(geometry.angles), FWHM_DEGREES),
        weights(geometry.bin_offsets_mm, FWHM_MM),
        block_diag(*(weights(each, FWHM_MM) for each in heights)),
    ):
        values = np.tensordot(values, matrix.astype(np.float32), (0, 0))
    return values


def crossing_lines(exam, geometry):
    grid = geometry.grid(None, (geometry.scanner.ring_spacing_mm / 2, 6, 6))
    body = petmr.resample(petmr.read(exam / "mu_map.nii.gz"), grid).array > 0.015
    return petmr.pet_projector(geometry, grid)(body) > SHORTEST_CROSSING_MM


def estimate(exam, backend, settings):
    overrides = {f"channels.pet.{key}": value for key, value in settings.items()}
    overrides |= {"channels.pet.scatter": backend, "channels.pet.skip_air": False}
    return petmr.load_study(exam / "study.toml", overrides=overrides).channels["pet"].scatter


def compare(exam, backends, settings):
    found = {backend: estimate(exam, backend, settings) for backend in backends}
    geometry = found["native"].geometry
    arrays = {name: each.array for name, each in found.items()}
    arrays["truth"] = simulated_scatter(exam, geometry)
    crossing = crossing_lines(exam, geometry)
    smooth = {name: smoothed(each, geometry)[crossing] for name, each in arrays.items()}
    noise = np.sqrt(
        np.mean(smoothed(arrays["truth"], geometry, 2)[crossing] / smooth["truth"] ** 2)
    )
    pairs = [("native", "truth"), ("stir", "truth"), ("native", "stir")]
    for one, other in (pair for pair in pairs if set(pair) <= set(arrays)):
        total, reference = (arrays[name].sum(where=crossing, dtype=float) for name in (one, other))
        off = np.abs(smooth[one] / smooth[other] - 1)
        shares = np.sqrt(np.mean(off**2)), np.quantile(off, 0.95), off.max()
        cells = [exam.name, f"{one} / {other}", f"{total / reference:.3f}"]
        cells += [f"{share:.1%}" for share in shares] + [f"{np.mean(off <= 0.1):.2%}"]
        cells += [f"{noise:.1%}" * (other == "truth")]
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    jobs = parser.add_subparsers(dest="job", required=True)
    comparing, writing = jobs.add_parser("compare"), jobs.add_parser("body")
    comparing.add_argument("exams", type=Path, nargs="+")
    comparing.add_argument("--stir", action="store_true")
    comparing.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    writing.add_argument("name", choices=BODIES)
    writing.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    if arguments.job == "body":
        write_body(arguments.name, arguments.folder)
        return
    print("| Exam | Ratio of | Total | RMS | 95th percentile | Largest | Within 10% | Noise |")
    print("|---" * 8 + "|")
    for exam in arguments.exams:
        backends = ["native", "stir"] if arguments.stir else ["native"]
        compare(exam, backends, tomllib.loads("\n".join(arguments.set)))


if __name__ == "__main__":
    main()
