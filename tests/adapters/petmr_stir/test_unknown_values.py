"""STIR writes 0 or −1 for what it does not know."""

import time
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_stir import estimate_scatter, from_stir, to_stir
from petmr_stir.scatter import _for_stir
from tests.checks import relative_error

RESOLUTION, REFERENCE = "Energy resolution", "Reference energy (in keV)"
GEOMETRY = petmr.SinogramGeometry.for_scanner(
    petmr.Scanner(
        name="small ring",
        rings=3,
        detectors_per_ring=64,
        inner_radius_mm=300,
        interaction_depth_mm=0,
        ring_spacing_mm=20,
        bin_size_mm=15,
        max_bins=31,
    ),
    max_ring_difference=0,
    bins=25,
)


def stating(lines, **changes):
    scanner = replace(GEOMETRY.scanner, header_lines=tuple(lines.items()), **changes)
    return replace(GEOMETRY, scanner=scanner)


def water():
    x, y, _ = np.moveaxis(GEOMETRY.grid().positions(), -1, 0)
    return petmr.Image(0.096 * (np.hypot(x - 20, y) < 80), GEOMETRY.grid())


@pytest.mark.filterwarnings("ignore:scatter is fitted")
def test_scatter_with_a_resolution_of_zero_is_as_with_none(stir):
    lines = petmr.pet_projector(GEOMETRY, water().grid)(water().array)
    counts, scan = 10 * lines * np.exp(-lines / 10) + 3, petmr.PetScan(energy_window_kev=(430, 610))
    plain = petmr.Sinogram(counts, GEOMETRY, scan=scan)
    written = from_stir(to_stir(replace(plain, geometry=stating({RESOLUTION: "0"}))))
    assert dict(written.geometry.scanner.header_lines)[RESOLUTION] == "0"
    found = []
    for prompts in (written, plain):
        with pytest.warns(petmr.PetmrWarning, match="resolution of small ring is not known"):
            found.append(petmr.pet_channel(prompts, mu_map=water(), scatter="stir").parts.scatter)
        time.sleep(1)  # by default, the clock's second seeds STIR's scatter points
    assert found[1].sum() > 0
    assert relative_error(*found) < 1e-5


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        *(((unknown, "511"), (0.2, 511)) for unknown in ("0", "-1", "", "20")),
        (("-1", "-1"), (0.2, 511)),
        (("0", "662"), (0.2, 511)),
        (("0.1", "-1"), (0.1, 511)),
        (("0.1", "662"), (0.1, 662)),
    ],
)
def test_the_tables_resolution_stands_in_for_an_unknown_one_alone(stir, stated, expected):
    lines = dict(zip((RESOLUTION, REFERENCE), stated, strict=True))
    geometry = _for_stir(stating(lines, energy_resolution=0.2))
    data = to_stir(petmr.Sinogram(np.ones(geometry.shape), geometry))
    scanner = data.get_proj_data_info().get_scanner()
    found = (scanner.get_energy_resolution(), scanner.get_reference_energy())
    assert found == pytest.approx(expected)


def test_an_unknown_window_is_asked_for(stir):
    prompts = to_stir(petmr.Sinogram(np.ones(GEOMETRY.shape), GEOMETRY))
    exam = prompts.get_exam_info()
    for window in (None, (0, 0), (exam.get_low_energy_thres(), exam.get_high_energy_thres())):
        with pytest.raises(petmr.InputError, match="Set energy_window_kev"):
            estimate_scatter(prompts, to_stir(water()), energy_window_kev=window)
    with pytest.raises(petmr.InputError, match=r"is \(-1, 650\)"):
        estimate_scatter(prompts, to_stir(water()), energy_window_kev=(-1, 650))
