"""Each mistake gives one line, exit status 2 and no output, before any model is built."""

from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.studyfile import correcting
from tests.phantoms import SCANNER


def delete(name):
    return lambda folder: (folder / name).unlink()


def truncate(name):
    def apply(folder):
        whole = (folder / name).read_bytes()
        (folder / name).write_bytes(whole[: len(whole) // 2])

    return apply


def plant(name, value):
    def apply(folder):
        values = np.fromfile(folder / name, "<f4")
        values[7] = value
        values.tofile(folder / name)

    return apply


def scale(name, factor):
    return lambda folder: (factor * np.fromfile(folder / name, "<f4")).tofile(folder / name)


def edit(old, new, name="study.toml"):
    def apply(folder):
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1))

    return apply


def other_span(folder):
    geometry = petmr.SinogramGeometry.for_scanner(SCANNER, span=1, bins=33)
    ones = petmr.Sinogram(np.ones(geometry.shape), geometry)
    petmr.write(ones, folder / "background.hs", overwrite=True)


def distant_mr(folder):
    kspace = petmr.read(folder / "t1.h5")
    far = replace(kspace, grid=kspace.grid.shifted((0, 0, 300)))
    petmr.write(far, folder / "t1.h5", overwrite=True)


def nan_in_kspace(folder):
    kspace = petmr.read(folder / "t1.h5")
    kspace.samples[0, 0, 0] = np.nan
    petmr.write(kspace, folder / "t1.h5", overwrite=True)


FAULTY_FILES = [
    (delete("study.toml"), "study.toml does not exist"),
    (delete("t1.h5"), "t1.h5 does not exist"),
    (delete("prompts.s"), "prompts.s does not exist"),
    (truncate("prompts.s"), "truncated"),
    (truncate("prompts.hs"), "truncated"),
    (truncate("mu_map.v"), "mu_map.v has"),
    (truncate("t1.h5"), "t1.h5: is damaged or truncated"),
    (plant("prompts.s", np.nan), "channels.pet.data (prompts.hs) has NaN"),
    (plant("prompts.s", -2), "(prompts.hs) has negative values (1 of"),
    (plant("background.s", np.inf), "(background.hs) has NaN or infinite"),
    (plant("mu_map.v", -1), "(mu_map.hv) has negative"),
    (scale("mu_map.v", 10), "far denser than a body"),
    (scale("background.s", 10), "more than the data's"),
    (edit("imagedata byte order", "unknown key", "prompts.hs"), "has no 'imagedata byte order'"),
    (nan_in_kspace, "t1.h5: the k-space has NaN"),
    (other_span, "has 25 planes but the data has 19. Use one with the same span"),
    (distant_mr, "does not overlap 'pet'"),
    (edit("psf_fwhm_mm", "psf_fwhm"), "Did you mean 'psf_fwhm_mm'?"),
    (edit("modality", "modalty"), "Did you mean 'modality'?"),
    (edit("data =", "dat ="), "Did you mean 'data'?"),
    (edit("[channels.t1]", "[chanels.t1]"), "Did you mean 'channels'?"),
    (edit('"mr"', '"mri"'), "Did you mean 'mr'?"),
    (edit('modality = "mr"', ""), "channels.t1.modality is missing"),
    (edit("= 5", "= -5"), "psf_fwhm_mm.0 cannot be -5"),
    (edit("= 5", "= 4,5"), "not valid TOML"),
    (edit('"t1.h5"', '"prompts.hs"'), "holds a PET sinogram, but MR k-space is needed"),
    (edit('"prompts.hs"', '"prompts.s"'), "no installed reader takes it. Did you mean prompts.hs?"),
    (edit("[channels.t1]", '[channels."../t1"]'), "cannot name a channel"),
    (edit("[channels.pet]", "version = 2\n[channels.pet]"), "Upgrade petmr-plugins"),
]
FAULTY_OPTIONS = [
    ("--prior mutual-quadratc", "Did you mean 'mutual-quadratic'?"),
    ("--solver rewighted", "Did you mean 'reweighted'?"),
    ("--solver separate", "Solvers that do: reweighted, map-em."),
    ("--channels pet,t11", "Did you mean 't1'?"),
    ("--set prior.strenght=2", "Did you mean 'strength'?"),
    ("--set prior.strength=-1", "prior.strength cannot be -1"),
    ("--set prior.strength=nan", "prior.strength cannot be nan"),
    ("--set prior.strength.pett=2", "Did you mean 'pet'?"),
    ("--set prior.neighbourhood=4", "3 or 5"),
    ("--set prior.guided_by=guides", "without a guide"),
    ("--set prior.guided_by.pet=[t11]", "Did you mean 't1'?"),
    ("--set prior.sigma.t11=0.1", "Did you mean 't1'?"),
    ("--set prior.smoothing_mm.t11=2", "Did you mean 't1'?"),
    ("--prior none --set solver.filter_fwhm_mm.pt=2", "Did you mean 'pet'?"),
    ("--channels pet --set prior.guided_by=t1", "Reconstruct that channel too"),
    ("--set prior.strength=1e38", "less than or equal"),
    ("--prior mutual", "Did you mean 'mutual-quadratic'?"),
    ("--set solver.iterations=0", "solver.iterations cannot be 0"),
    ("--set solvr.iterations=3", "Did you mean 'solver'?"),
    ("--set strength", "write TABLE.KEY=VALUE"),
    ("--set channels.t1.backend=pynuft", "Did you mean 'pynufft'?"),
    ("--set channels.pet.backend=pynufft", "has no PET model. Use one of: native"),
    ("--set channels.pet.patient_position=FFS", "says HFS"),
    ("--set channels.t1.offset_mm=[1,2]", "has too few values"),
    ("--set channels.t1.register_to=pt", "Did you mean 'pet'?"),
    ("--set channels.t1.register_to=pet --set channels.pet.register_to=t1", "in a circle"),
    ("--channels t1 --set channels.t1.register_to=pet", "Add it to --channels"),
    ("--set channels.t1.transform=[[2,0,0,0],[0,1,0,0],[0,0,1,0],[0,0,0,1]]", "Give a rigid one"),
    ("--set channels.t1.transform=[1,2,3]", "four rows of four numbers"),
    ("--set channels.t1.transform=t1.h5", "not a 3D ITK transform"),
    ("--set channels.t1.contrast=2", "has no contrast 2. It has: 0."),
    ("--set channels.pet.randoms=background.hs", "either the sum or its parts"),
    ("--set channels.pet.randoms=smooth", "randoms cannot be 'smooth'"),
    ("--set channels.pet.scatter=pynufft", "has no scatter model"),
    ("--set channels.pet.calibration_factor=2", "Set duration_s"),
    ("--set channels.pet.duration_s=9 --set channels.pet.decay_to=injection", "Set half_life_s"),
    ("--set channels.pet.mu_map.unit=1/mm", "far denser than a body"),
    ("--set channels.pet.mu_map.unti=1/mm", "Did you mean 'unit'?"),
    ("--set channels.pet.shape=[9,90000,9]", "above the limit"),
    ("--set channels.pet.initial=t1.h5", "but an image is needed"),
    ("--format dicon", "Did you mean 'dicom'?"),
    ("--template .", "Ask for dicom"),
]


@pytest.fixture
def refused(cli, study_file, tmp_path, monkeypatch):
    for builder in ("correct_pet", "correct_mr"):
        monkeypatch.setattr(correcting, builder, lambda *_, **__: pytest.fail("long work began"))

    def run(*options, output=tmp_path / "out"):
        before = sorted(tmp_path.rglob("*"))
        status, out, err = cli("recon", study_file, "-o", output, *options)
        assert (status, out, err.count("\n")) == (2, "", 1), err
        assert err.startswith("error: ")
        assert sorted(tmp_path.rglob("*")) == before
        return err

    return run


@pytest.mark.parametrize(("damage", "words"), FAULTY_FILES, ids=[w for _, w in FAULTY_FILES])
def test_faulty_files(refused, study_file, damage, words):
    damage(study_file.parent)
    message = refused()
    assert words in message
    assert "study.toml" in message


@pytest.mark.parametrize(("options", "words"), FAULTY_OPTIONS)
def test_faulty_options(refused, options, words):
    assert words in refused(*options.split())


def test_an_output_folder_that_is_a_file(refused, study_file):
    assert "is not a folder" in refused(output=study_file / "out")


def test_an_input_is_never_overwritten_even_on_request(refused, study_file, truth):
    petmr.write(truth["t1"], study_file.with_name("t1.nii.gz"))
    options = ("--set", "guides.anatomy.image=t1.nii.gz", "--overwrite")
    assert "is an input of this study" in refused(*options, output=study_file.parent)
