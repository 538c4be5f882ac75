import json

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_interfile.siemens import listmode
from petmr_interfile.siemens.readers import SinogramReader
from tests import mmr
from tests.stir_reference import mmr as reference

STIR = json.loads(reference.STORED.read_text())
SMALL = {"span": 11, "max_ring_difference": 5, "view_mashing": 4, "bins": 100}


def options(name):
    return dict(zip(("span", "max_ring_difference"), reference.LAYOUTS[name], strict=True))


@pytest.mark.parametrize("layout", reference.LAYOUTS)
def test_a_time_window_equals_stirs_histogram_bin_for_bin(tmp_path, layout, monkeypatch):
    monkeypatch.setattr(listmode, "_WORDS_AT_ONCE", 997)  # the window then spans many pieces
    header = mmr.write_list_mode(tmp_path, mmr.random_words())
    data = petmr.read(header, options(layout) | {"time_window_s": reference.WINDOW_S})
    assert reference.digest(data.array) == STIR[layout]["prompts"]
    assert reference.digest(data.delayeds) == STIR[layout]["delayeds"]
    assert (data.scan.start_s, data.scan.duration_s) == pytest.approx((0.01, 0.03))
    assert data.scan.uptake_s == 45 * 60, "the two clocks are an hour apart"


@pytest.mark.parametrize("layout", reference.LAYOUTS)
def test_the_norm_matches_stirs(tmp_path, layout):
    values = reference.sample(petmr.read(mmr.write_norm(tmp_path), options(layout)).array)
    assert values == pytest.approx(STIR[layout]["norm"], rel=1e-4)
    assert 0 in values, "gaps"


def test_a_sinogram_file_is_ordered_as_stir_reads_it(tmp_path):
    sets = mmr.random_sinograms()
    header = mmr.write_sinograms(tmp_path, sets)
    data = petmr.read(header)
    assert reference.digest(data.array) == STIR["sinogram"]
    assert data.delayeds.sum() == sets[1].sum()
    assert np.array_equal(petmr.read(header, {"events": "delayeds"}).array, data.delayeds)
    assert (data.scan.start_s, data.scan.duration_s) == (120, 60)


def test_coarser_bins_are_sums_of_the_finer(tmp_path):
    events, norm = (
        mmr.write_list_mode(tmp_path, mmr.random_words(events=4000)),
        mmr.write_norm(tmp_path),
    )
    for header in (events, norm):
        fine = petmr.read(header, {"max_ring_difference": 5}).array[:, 122:222]
        coarse = petmr.read(header, SMALL).array
        assert np.allclose(coarse, fine.reshape(63, 4, 100, -1).sum(axis=1), rtol=1e-5)
    sets = mmr.random_sinograms()
    summed = petmr.read(mmr.write_sinograms(tmp_path, sets), {"span": 5}).array
    # Plane 2 takes the ring pairs (1, 1), (2, 0) and (0, 2).
    assert np.array_equal(summed[..., 2], sets[0, [1, 190, 252]].sum(axis=0))


def test_a_busy_bin_is_counted_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(listmode, "_WORDS_AT_ONCE", 997)
    words = np.full(70_001, mmr.PROMPT + mmr.address(3, 8, 170))
    words[::7] = mmr.address(3, 8, 170)
    data = petmr.read(mmr.write_list_mode(tmp_path, words), SMALL)
    assert (data.array[2, 48, 6], data.delayeds[2, 48, 6]) == (60_000, 10_001)


def test_an_additive_term_is_not_summed_as_counts_are(tmp_path):
    header = mmr.write_sinograms(tmp_path, mmr.random_sinograms())
    paths = dict.fromkeys(("randoms", "additive_term"), header)
    data, reader = petmr.read(header, {"span": 5}), SinogramReader()
    assert np.array_equal(reader.read_correction("randoms", paths, data, []).array, data.array)
    with pytest.raises(petmr.InputError, match="do not add up"):
        reader.read_correction("additive_term", paths, data, [])


def test_a_siemens_norm_sinogram_becomes_efficiencies(tmp_path):
    sets = np.full((1, 314, 12, 10), 4)
    sets[..., 0] = 0
    changes = {"PET data type": "normalization", "number of scan data types": 1}
    norm = petmr.read(mmr.write_sinograms(tmp_path, sets, changes)).array
    assert (norm[:, 0].max(), norm[:, 1:].min(), norm.max()) == (0, 0.25, 0.25)


@pytest.mark.parametrize(("position", "superior"), [("HFS", -30), ("FFS", 30)])
def test_the_bed_and_the_patients_position_place_the_scanner(tmp_path, position, superior):
    changes = {"start horizontal bed position (mm)": -30, "%patient orientation": position}
    header = mmr.write_list_mode(tmp_path, mmr.random_words(), changes)
    with pytest.warns(petmr.PetmrWarning, match="bed stood at -30 mm"):
        geometry = petmr.read(header, SMALL | {"offset_mm": (1, 2, 0)}).geometry
    assert (geometry.patient_position, *geometry.grid().centre_mm) == (position, 1, 2, superior)


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"!originating system": 1104}, {}, "only the mMR"),
        ({"%LM event and tag words format (bits)": 64}, {}, "only 32-bit"),
        ({"%maximum ring difference": 10}, {}, "outside the sinogram"),
        ({"%axial compression": 11}, {"span": 1}, "cannot be summed"),
        ({"end horizontal bed position (mm)": 200}, {}, "bed moved"),
        ({}, {"time_window_s": (5, 6)}, "reach from 0 to 0.05 s"),
        ({}, {"time_window_s": (6, 5)}, "must end after it starts"),
    ],
)
def test_list_mode_that_cannot_be_read_is_named(tmp_path, changes, settings, words):
    with pytest.raises(petmr.InputError, match=words):
        petmr.read(mmr.write_list_mode(tmp_path, mmr.random_words(), changes), SMALL | settings)


def test_compressed_sinograms_are_described_but_refused(tmp_path, cli):
    header = mmr.write_sinograms(tmp_path, mmr.random_sinograms(), {"%compression": "on"})
    assert json.loads(cli("info", header, "--json").out)["shape"] == [12, 10, 314]
    with pytest.raises(petmr.InputError, match="intfcompr"):
        petmr.read(header)


def test_a_siemens_image_lies_along_the_gantry(tmp_path):
    values = np.arange(24, dtype="<f4").reshape(2, 3, 4)
    keys = {"%patient orientation": "HFS", "!PET data type": "image", "number of dimensions": 3}
    keys |= {"number format": "float", "number of bytes per pixel": 4}
    keys |= {"image data byte order": "LITTLEENDIAN", "quantification units": "1/cm"}
    for axis, size in enumerate((4, 3, 2), start=1):
        keys |= {f"matrix size[{axis}]": size, f"scale factor (mm/pixel) [{axis}]": axis}
    image = petmr.read(mmr.write_files(tmp_path / "umap.v", keys, values.tobytes()))
    assert (image.unit, image.array[1, 2, 3]) == ("1/cm", 23)
    assert image.grid.positions((1, 2, 3)) == pytest.approx([1, 2, -1.5])


def test_point_sources_come_out_in_their_places_and_in_becquerels(tmp_path):
    """Events are drawn from two known sources by plain geometry, and counted for 0.1 s."""
    rng, count, radius, ring_mm = np.random.default_rng(0), 60_000, 335, 4.0625
    sources = np.array([(40, -20, 30), (-30, 10, -50)])[(np.arange(count) % 3 == 0).astype(int)]
    view = rng.integers(0, 252, count)
    angle = view * np.pi / 252
    offset = sources[:, 0] * np.cos(angle) + sources[:, 1] * np.sin(angle)
    bin_ = np.rint(np.arcsin(offset / radius) * 504 / np.pi).astype(int) + 172
    ring = np.rint(31.5 - sources[:, 2] / ring_mm).astype(int)
    words = np.r_[mmr.TIME, mmr.PROMPT + mmr.address(ring, view, bin_), mmr.TIME + 99]
    mmr.write_list_mode(tmp_path, words)
    (tmp_path / "study.toml").write_text(
        "[channels.pet]\nmodality = 'pet'\ndata = 'scan.l.hdr'\ncalibration_factor = 2\n"
        "span = 1\nmax_ring_difference = 0\nbins = 80\ndecay_to = 'injection'\n"
    )
    with pytest.warns(petmr.PetmrWarning, match="without a norm|not corrected for: norm"):
        study = petmr.load_study(tmp_path / "study.toml")
    pet = study.channels["pet"]
    image = petmr.Image(pet.step(pet.blank(), count=12, subsets=1), pet.grid)
    for source, share in (((40, -20, 30), 2 / 3), ((-30, 10, -50), 1 / 3)):
        near = np.linalg.norm(image.grid.positions() - source, axis=-1) < 12
        centre = np.average(image.grid.positions()[near], axis=0, weights=image.array[near])
        assert centre == pytest.approx(source, abs=2.1)
        # In each view, a voxel of value 1 gives its area over the bin's width in counts a second.
        counts_per_mm = share * count / 252 / (2.08626**2 / (radius * np.pi / 504)) * 2
        expected = counts_per_mm / 0.1 * 2 / 0.97 * 2 ** (2700 / 6586.2)
        assert image.array[near].sum() == pytest.approx(expected, rel=0.03)
    assert pet.unit == "Bq/mL"


def test_interfile_images_follow_the_bed_and_data_names_stay_out_of_the_record(study_file):
    folder, changes = study_file.parent, {"start horizontal bed position (mm)": -60}
    mmr.write_list_mode(folder, mmr.random_words(), changes | {"name of data file": "Doe_Jane.l"})
    (folder / "scan.l").rename(folder / "Doe_Jane.l")
    study_file.write_text(
        "[channels.pet]\nmodality = 'pet'\ndata = 'scan.l.hdr'\nmu_map = 'mu_map.hv'\nbins = 40\n"
        "view_mashing = 36\nmax_ring_difference = 5\n[guides.g]\nimage = 'mu_map.hv'\n"
    )
    with pytest.warns(petmr.PetmrWarning, match="bed stood|without a norm|does not reach"):
        study = petmr.load_study(study_file)
    assert study.guides["g"].grid.centre_mm[2] == -60
    assert "Doe" not in repr(study.source)


def test_the_events_are_those_that_were_counted_in_any_window(tmp_path, monkeypatch):
    monkeypatch.setattr("petmr_interfile.siemens.listmode._WORDS_AT_ONCE", 5000)
    path = mmr.write_list_mode(tmp_path, mmr.random_words(milliseconds=400))
    for window in ([0.3, 0.35], [0, 0.4], [0.3, 0.35], [0.201, 0.202]):  # later ones skip ahead
        data = petmr.read(path, {"time_window_s": window, "view_mashing": 12})
        crystals, times_s, is_prompt = map(
            np.concatenate, zip(*data.events.pieces(*window), strict=True)
        )
        assert list(data.events.window_s) == window
        assert np.array_equal(
            np.unique(times_s), np.arange(*np.rint(1000 * np.array(window))) / 1000
        )
        assert len(times_s) == round(400_000 * (window[1] - window[0]))
        pairs, (rings, detectors) = petmr.CrystalPairs(data.geometry), divmod(crystals.T, 504)
        bins = pairs.lines[tuple(detectors)] * data.array.shape[2] + pairs.planes[tuple(rings)]
        for chosen, counts in ((is_prompt, data.array), (~is_prompt, data.delayeds)):
            assert np.array_equal(np.bincount(bins[chosen], minlength=counts.size), counts.ravel())
