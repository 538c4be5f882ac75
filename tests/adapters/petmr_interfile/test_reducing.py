"""STIR sinograms that are reduced as they are read."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.studyfile.correcting import corrected_parts
from petmr_plugins.studyfile.parsing import parse_study
from petmr_plugins.studyfile.reading import read_inputs
from tests import signa
from tests.phantoms import SCANNER, rods

TIMING = (
    ("Maximum number of (unmashed) TOF time bins", "27"),
    ("Size of unmashed TOF time bins (ps)", "60"),
    ("TOF timing resolution (ps)", "300"),
)
LINES = petmr.SinogramGeometry.for_scanner(replace(SCANNER, header_lines=TIMING), bins=33)
TIMED = replace(LINES, tof_bins=9, tof_mashing=3)
KEYS = {"span": 3, "view_mashing": 2, "bins": 30, "tof_mashing": 9}


def values(geometry, seed=0):
    return np.random.default_rng(seed).uniform(0.5, 2, geometry.shape).astype(np.float32)


def written(path, array, geometry):
    petmr.write(petmr.Sinogram(array, geometry), path)
    return path


def by_hand(array):
    """What `KEYS` make of span 1, from the ring pairs. Timing bins are summed in threes."""
    pairs = sorted(product(range(5), repeat=2), key=lambda pair: (pair[1] - pair[0], pair[0]))
    places = [(round((second - first) / 3), first + second) for first, second in pairs]
    planes = [array[:, :, [each == place for each in places]] for place in sorted(set(places))]
    total = np.stack([each.sum(axis=2, dtype=float) for each in planes], axis=2)
    total = (total[::2] + total[1::2])[:, 1:31]
    return total.reshape(*total.shape[:3], 3, 3).sum(axis=4) if total.ndim > 3 else total


def study_of(folder, files, keys):
    table = {"modality": "pet", "backend": "single-ray"} | keys
    for key, array in files.items():
        table[key] = f"{key}.hs"
        if not (folder / table[key]).exists():
            written(folder / table[key], array, TIMED if array.ndim > 3 else LINES)
    lines = (f"{key} = {value!r}" for key, value in table.items())
    (folder / "study.toml").write_text("\n".join(["[channels.pet]", *lines]))
    return folder / "study.toml"


def parts_of(folder, files, keys=KEYS):
    file = parse_study(study_of(folder, {"data": np.full(TIMED.shape, 20)} | files, keys))
    return corrected_parts(read_inputs(file), "pet")


def test_bins_are_summed_by_their_ring_pairs_views_and_timing(tmp_path):
    path = written(tmp_path / "a.hs", array := values(TIMED), TIMED)
    found = petmr.read(path, KEYS)
    assert found.array == pytest.approx(by_hand(array), rel=1e-6)
    assert (found.geometry.tof_bins, found.geometry.tof_mashing) == (3, 9)
    assert found.geometry.angles == pytest.approx(TIMED.angles.reshape(-1, 2).mean(axis=1))
    assert found.geometry.bin_offsets_mm == pytest.approx(TIMED.bin_offsets_mm[1:31])
    for mashing in (0, 27):
        plain = petmr.read(path, {"tof_mashing": mashing, "max_ring_difference": 1})
        assert plain.array == pytest.approx(array[:, :, 6:19].sum(axis=3), rel=1e-6)
    with pytest.warns(petmr.PetmrWarning, match="plain sums"):
        petmr.write(found, tmp_path / "b.hs")


def test_timing_bins_are_put_in_order_before_they_are_summed(tmp_path):
    order = [0, -1, 1, -2, 2, -3, 3, -4, 4]
    path = written(tmp_path / "a.hs", values(TIMED)[..., np.add(order, 4)], TIMED)
    line = f"TOF bin order := {{{','.join(map(str, order))}}}\n!END OF"
    path.write_text(path.read_text().replace("!END OF", line))
    assert petmr.read(path, KEYS).array == pytest.approx(by_hand(values(TIMED)), rel=1e-6)


@pytest.mark.parametrize(
    ("span", "arc", "arguments", "keys"),
    [
        (1, False, "out.hs a.hs 3 2 0 7 3", KEYS | {"max_ring_difference": 7, "bins": 33}),
        (2, False, "out.hs a.hs 3 4 0 4 9", {"span": 6, "view_mashing": 4, "tof_mashing": 0}),
        (3, True, "-t 3 out.hs a.hs 1 3 0", {"view_mashing": 3, "bins": 30}),
    ],
)
def test_it_equals_stirs_ssrb(stir, tmp_path, span, arc, arguments, keys):
    scanner = replace(TIMED.scanner, rings=10)
    lines = petmr.SinogramGeometry.for_scanner(scanner, span=span, bins=33, arc_corrected=arc)
    geometry = replace(lines, tof_bins=9, tof_mashing=3)
    path = written(tmp_path / "a.hs", np.rint(9 * values(geometry)), geometry)
    subprocess.run(["SSRB", *arguments.split()], cwd=tmp_path, check=True, capture_output=True)
    ours, theirs = petmr.read(path, keys), petmr.read(tmp_path / "out.hs")
    assert ours.geometry.segments == theirs.geometry.segments
    assert ours.geometry.angles == pytest.approx(theirs.geometry.angles)
    assert ours.geometry.tof_mashing == theirs.geometry.tof_mashing
    assert np.array_equal(ours.array, theirs.array)


@pytest.mark.parametrize("geometry", [LINES, TIMED], ids=["plain", "timed"])
@pytest.mark.parametrize("key", ["norm", "inverse_norm", None])
def test_each_correction_follows_by_its_nature(tmp_path, key, geometry):
    efficiencies = values(geometry, 1) if key else np.ones(geometry.shape)
    efficiencies[4:6, :3] = efficiencies[7, 9] = 0 if key else 1
    stored = efficiencies
    if key == "inverse_norm":
        stored = 1 / efficiencies.clip(1e-20)
        stored[5, :3] = 0  # the other way to mark a gap
    each = efficiencies.reshape(*LINES.shape, -1)
    term = values(TIMED, 2)
    files = {"data": 20 * each * np.ones(TIMED.shape), "additive_term": term}
    parts = parts_of(tmp_path, files | ({key: stored} if key else {}))
    expected = by_hand(efficiencies) / (3 if geometry is TIMED and key else 1)
    expected = expected if key else by_hand(np.ones(LINES.shape))
    assert np.allclose(parts.efficiencies, expected, rtol=1e-5, atol=0)
    assert np.allclose(parts.background, by_hand(each * term), rtol=1e-5, atol=1e-15)


def test_counts_add_up_and_a_file_with_the_new_bins_stays(tmp_path):
    randoms, scatter = values(TIMED, 1), by_hand(values(TIMED, 2))
    geometry = petmr.read(written(tmp_path / "randoms.hs", randoms, TIMED), KEYS).geometry
    written(tmp_path / "scatter.hs", scatter, geometry)
    parts = parts_of(tmp_path, {"randoms": randoms, "scatter": scatter})
    assert parts.randoms == pytest.approx(by_hand(randoms), rel=1e-6)
    assert parts.scatter == pytest.approx(scatter, rel=1e-6)
    assert parts.corrections["norm"] is None


def test_an_additive_term_needs_the_norm_of_each_stored_bin(tmp_path):
    geometry = petmr.read(written(tmp_path / "a.hs", values(LINES), LINES), {"span": 3}).geometry
    written(tmp_path / "norm.hs", np.ones(geometry.shape), geometry)
    with pytest.raises(petmr.InputError, match=r"additive_term.hs: .*norm.hs is no STIR sinogram"):
        parts_of(tmp_path, {"norm": np.ones(LINES.shape), "additive_term": values(TIMED)})


@pytest.mark.parametrize("norm", [None, "norm"])
def test_a_reconstruction_keeps_its_total(tmp_path, norm):
    activity = rods(LINES.grid(), 1, 4, 0.2)
    efficiencies = values(LINES)[..., None] * np.ones(TIMED.shape) if norm else 1
    trues = efficiencies * petmr.pet_projector(TIMED, activity.grid, "single-ray")(activity.array)
    files = {"data": trues + 1, "randoms": np.ones(TIMED.shape)}
    files |= {norm: efficiencies} if norm else {}
    for keys in (KEYS, KEYS | {"tof_mashing": 0, "backend": "native"}):
        study = petmr.load_study(study_of(tmp_path, files, keys))
        image = petmr.reconstruct(study, "none", petmr.get_solver("separate", {"iterations": 3}))
        assert image["pet"].array[2:-2].sum() == pytest.approx(activity.array[2:-2].sum(), rel=0.02)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tof_mashing": 6}, "Set it to 3, 9, or 0 for no time of flight"),
        ({"tof_mashing": 1}, "Set it to 3, 9, or 0"),
        ({"max_ring_difference": 2}, "one of: 1, 4"),
        ({"span": 5}, "cannot be summed"),
        ({"span": 1}, "cannot be summed"),
        ({"bins": 35}, "cannot be summed"),
        ({"view_mashing": 3}, "cannot be summed"),
        ({"view_mashing": 5}, "must divide 48"),
    ],
)
def test_bins_that_would_be_split_are_refused(tmp_path, keys, words):
    lines = petmr.SinogramGeometry.for_scanner(SCANNER, span=3, view_mashing=2, bins=33)
    geometry = replace(lines, tof_bins=9, tof_mashing=3)
    with pytest.raises(petmr.InputError, match=f"a.hs: .*{words}"):
        petmr.read(written(tmp_path / "a.hs", values(geometry), geometry), keys)


def test_what_cannot_be_summed_is_named(study_file, tmp_path):
    with pytest.raises(petmr.InputError, match="is an image, and bins is for sinograms"):
        petmr.read(study_file.with_name("mu_map.hv"), {"bins": 3})
    blocks = replace(LINES, scanner=replace(SCANNER, is_cylindrical=False))
    with pytest.raises(petmr.InputError, match="block geometry"):
        petmr.read(written(tmp_path / "a.hs", values(blocks), blocks), {"span": 3})
    with pytest.warns(petmr.PetmrWarning, match="b.hs has negative values"):
        petmr.read(written(tmp_path / "b.hs", values(LINES) - 0.6, LINES), {"span": 3})


@pytest.mark.skipif(sys.platform == "win32", reason="the file would not be sparse")
def test_a_whole_signa_sinogram_is_read_only_if_it_is_reduced(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("PETMR_MEMORY_GIB", "1")
    path = signa.write_sparse(tmp_path)
    try:
        with pytest.raises(petmr.InputError, match=r"31\.9 GiB .* tof_mashing, span, max_ring_d"):
            petmr.read(path)
        assert "27 time-of-flight bins" in cli("info", path).out
        tracemalloc.start()
        found = petmr.read(path, {"max_ring_difference": 1, "tof_mashing": 0, "view_mashing": 4})
        assert tracemalloc.get_traced_memory()[1] < 100e6
        assert found.array.shape == (56, 357, 89)
    finally:
        tracemalloc.stop()
        path.with_suffix(".s").unlink()


def test_a_study_is_refused_before_its_corrections_fill_the_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("PETMR_MEMORY_GIB", "0.004")
    with pytest.raises(petmr.InputError, match=r"its sinograms need .* Use tof_mashing, span"):
        parts_of(tmp_path, {}, {})
