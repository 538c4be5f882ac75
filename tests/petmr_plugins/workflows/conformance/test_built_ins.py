"""Every built-in passes the checks that anyone's plugin gets."""

import h5py
import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.plugins.registry import KINDS, registry
from tests import converters, mmr, moving
from tests.checks import random_array

BUILT_INS = {
    entry.name: entry
    for kind in KINDS
    for entry in registry().entries(kind).values()
    if entry.package == "petmr-plugins"
}
PLACE = {"voxel_size_mm": [3, 2, 2], "orientation": "SPL"}


def array_file(folder):
    np.save(folder / "k.npy", random_array((2, 6, 8), np.complex64))
    return folder / "k.npy", PLACE | {"axes": ["coil", "y", "x"]}


def bart_file(folder):
    (folder / "k.hdr").write_text("# Dimensions\n8 6 1 2\n")
    random_array(96, np.complex64).tofile(folder / "k.cfl")
    return folder / "k.cfl", PLACE


def fastmri_file(folder):
    with h5py.File(folder / "k.h5", "w") as file:
        file["kspace"] = converters.spectrum(converters.picture()).swapaxes(1, 2)[None]
        file["ismrmrd_header"] = converters.xml()
    return folder / "k.h5", {}


def moving_exam(folder):
    poses = np.array([np.eye(4), moving.pose((3, 0, 4), (0, 5, 0))])
    trace = petmr.Trace(np.array([0, 2, 4]), poses, petmr.RigidBody(np.zeros((1, 3))))
    (folder / "trace.tsv").write_text(trace.text())
    study = moving.write_exam(folder, poses, decays=5e4)
    keys = 'motion = "none"\nrandoms = "none"\nview_mashing = 12'
    study.write_text("align = false\n" + moving.STUDY.replace("view_mashing = 4", keys))
    return study, {"trace": folder / "trace.tsv"}


FEW_BINS = {"max_ring_difference": 5, "view_mashing": 6, "bins": 20}
SAMPLES = {
    "arrays": array_file,
    "bart": bart_file,
    "fastmri": fastmri_file,
    "motion": moving_exam,
    "mmr-listmode": lambda folder: (mmr.write_list_mode(folder, mmr.random_words()), FEW_BINS),
}


@pytest.mark.filterwarnings("ignore:the head moved")
@pytest.mark.parametrize("name", BUILT_INS)
def test_a_built_in_keeps_its_claims(name, tmp_path):
    if BUILT_INS[name].unavailable:
        pytest.skip(BUILT_INS[name].unavailable)
    if name == "latent":
        pytest.importorskip("torch", reason="its only prior needs torch")
    sample, settings = SAMPLES[name](tmp_path) if name in SAMPLES else (None, None)
    petmr.check_plugin(name, settings, sample=sample)


def test_the_twix_reader_keeps_its_claims_on_a_measured_file(test_data):
    petmr.check_plugin("twix", sample=test_data / "mr_twix" / "gre.dat")
