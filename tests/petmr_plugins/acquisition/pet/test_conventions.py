"""A warm cylinder of activity 1, from corrections that are stored in each way."""

from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr

GEOMETRY = petmr.SinogramGeometry.for_scanner(
    replace(petmr.find_scanner("Siemens mMR"), rings=2),
    span=3,
    max_ring_difference=1,
    view_mashing=4,
    bins=80,
)
GRID = GEOMETRY.grid()
Y, X = (np.indices(GRID.shape)[1:] - GRID.shape[1] // 2) * GRID.voxel_size_mm[1]
BODY = (np.hypot(1.4 * Y, X - 5) < 60).astype(np.float32)
LINES = petmr.pet_projector(GEOMETRY, GRID)(BODY)
SURVIVAL = np.exp(-0.0096 * LINES)


def efficiencies(seed=0):
    crystals = np.random.default_rng(seed).uniform(0.8, 1.2, (2, 504))
    return petmr.CrystalPairs(GEOMETRY).products(crystals)


def study(folder, mu_map=None, **sinograms):
    lines = ["[channels.pet]", 'modality = "pet"']
    for key, array in sinograms.items():
        petmr.write(petmr.Sinogram(array, GEOMETRY), folder / f"{key}.hs", overwrite=True)
        lines.append(f'{key} = "{key}.hs"')
    if mu_map is not None:
        petmr.write(petmr.Image(mu_map, GRID), folder / "mu.hv", overwrite=True)
        lines.append('mu_map = "mu.hv"')
    (folder / "study.toml").write_text("\n".join(lines))
    return petmr.load_study(folder / "study.toml")


def activity(found):
    return petmr.reconstruct(found, prior="none")["pet"].array[np.hypot(Y, X) < 30].mean()


def noisy(means):
    return np.random.default_rng(1).poisson(means)


@pytest.mark.parametrize("gap", [0, 1e20, np.inf])
def test_correction_factors_have_their_own_key(tmp_path, gap):
    norm = efficiencies()
    norm[::7, ::5] = 0
    factors = np.where(norm > 0, 1 / norm.clip(1e-9), gap)
    found = study(tmp_path, data=norm * LINES, inverse_norm=factors)
    assert np.allclose(found.channels["pet"].parts.efficiencies, norm, rtol=1e-6)
    assert activity(found) == pytest.approx(1, rel=0.02)


def test_correction_factors_as_a_norm_are_known_by_their_gaps(tmp_path):
    norm = efficiencies()
    norm[::2] = 1e-20
    assert study(tmp_path, data=norm * LINES, norm=norm).channels, "gaps in efficiencies are fine"
    with pytest.raises(petmr.InputError, match=r"norm.hs\) reaches 1e.20.*inverse_norm"):
        study(tmp_path, data=norm * LINES, norm=1 / norm)


@pytest.mark.parametrize(
    ("key", "given", "words"),
    [
        ("norm", 1 / efficiencies(), "wrong way up"),
        ("inverse_norm", efficiencies(), "wrong way up"),
        ("norm", efficiencies(seed=5), "do not show the norm's pattern"),
    ],
)
def test_the_counts_tell_a_wrong_norm(tmp_path, key, given, words):
    with pytest.warns(petmr.PetmrWarning, match=words):
        study(tmp_path, data=noisy(efficiencies() * LINES), **{key: given})


@pytest.mark.parametrize("dose", [1e-4, 1e-2, 1e3])
@pytest.mark.parametrize("norm", [efficiencies(), SURVIVAL, efficiencies() * SURVIVAL])
def test_a_right_norm_gets_no_warning_at_any_dose(tmp_path, dose, norm):
    background = np.full_like(LINES, dose * (norm * LINES).mean())
    data = noisy(dose * norm * LINES + background)
    found = study(tmp_path, data=data, norm=norm, background=background)
    assert np.allclose(found.channels["pet"].parts.efficiencies, norm)


def test_an_additive_term_is_multiplied_by_the_norm_and_the_attenuation(tmp_path):
    factors, background = 8 * SURVIVAL, np.full_like(LINES, 120)
    given = {"data": factors * LINES + background, "additive_term": background / factors}
    for keys in ({"norm": factors}, {"norm": np.full_like(LINES, 8), "mu_map": 0.096 * BODY}):
        found = study(tmp_path, **given, **keys)
        assert np.allclose(found.channels["pet"].parts.background, background, rtol=1e-3)
        assert activity(found) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("key", "scale"), [("background", 8), ("additive_term", 0.5)])
def test_the_outermost_bins_tell_a_background_from_an_additive_term(tmp_path, key, scale):
    factors, background = scale * SURVIVAL, np.full_like(LINES, 15 * scale)
    wrong = background / factors if key == "background" else background
    with pytest.warns(petmr.PetmrWarning, match=f"{key} does not fit the counts"):
        study(tmp_path, data=noisy(factors * LINES + background), norm=factors, **{key: wrong})


@pytest.mark.parametrize("key", ["data", "norm", "background", "randoms", "mu_map"])
def test_rounding_below_zero_is_clipped_and_more_is_refused(tmp_path, key):
    ones = np.ones_like(LINES)
    given = {"data": SURVIVAL * LINES + 1, "norm": ones.copy(), "mu_map": 0.096 * BODY}
    given["randoms" if key == "randoms" else "background"] = ones
    given[key][0, 0, 0] = -1e-9
    assert activity(study(tmp_path, **given)) == pytest.approx(1, rel=0.02)
    given[key][0, 0, 0] = -1e-3
    with pytest.raises(petmr.InputError, match="has negative values"):
        study(tmp_path, **given)


def test_an_image_with_stirs_origin_is_announced_with_its_cure(tmp_path):
    study(tmp_path, data=LINES)
    half_mm = GRID.voxel_size_mm[0]
    petmr.write(petmr.Image(BODY, GRID.shifted((0, 0, -half_mm))), tmp_path / "g.nii")
    path = tmp_path / "study.toml"
    path.write_text(path.read_text() + '\n[guides.g]\nimage = "g.nii"\n')
    with pytest.warns(petmr.PetmrWarning, match=rf"offset_mm = \[0, 0, {half_mm:.3f}\]"):
        petmr.load_study(path)
    path.write_text(path.read_text() + f"offset_mm = [0, 0, {half_mm}]")
    assert np.allclose(petmr.load_study(path).guides["g"].grid.affine, GRID.affine, atol=1e-4)


def test_ges_mirrored_sinograms_are_announced_and_turned_without_the_mu_map(tmp_path):
    signa = replace(petmr.find_scanner("GE Signa PET/MR"), rings=2)
    geometry = petmr.SinogramGeometry.for_scanner(
        signa, span=2, max_ring_difference=1, view_mashing=8, bins=61
    )
    grid = geometry.grid()
    project, truth = petmr.pet_projector(geometry, grid), np.zeros(grid.shape, np.float32)
    middle = grid.shape[1] // 2
    truth[:, middle - 8 : middle + 8, middle + 2 : middle + 22] = np.c_[[1, 2, 3]][..., None]
    mu = 0.096 * (truth > 0)
    seen, seen_mu = (project(each[::-1, :, ::-1].astype("f4")) for each in (truth, mu))
    petmr.write(petmr.Sinogram(seen * np.exp(-seen_mu / 10), geometry), tmp_path / "a.hs")
    petmr.write(petmr.Image(mu, grid), tmp_path / "mu.hv")
    path = tmp_path / "study.toml"
    path.write_text('[channels.pet]\nmodality = "pet"\ndata = "a.hs"\nmu_map = "mu.hv"\n')
    with pytest.warns(petmr.PetmrWarning, match="mirrored in x and z"):
        petmr.load_study(path)
    path.write_text(path.read_text() + "mirrored = true")
    image = petmr.reconstruct(petmr.load_study(path), prior="none")["pet"]

    def centre_mm(values, on):
        index = [np.average(axis, weights=values) for axis in np.indices(on.shape)]
        return on.positions([index])[0]

    assert centre_mm(image.array, image.grid) == pytest.approx(centre_mm(truth, grid), abs=0.5)
    assert image.array.sum() == pytest.approx(truth.sum(), rel=0.02)
