"""Whatever is done to a file, reading it gives a result or one clear error."""

import re
import shutil
import struct
import tracemalloc
import warnings
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import petmr_plugins as petmr
from petmr_plugins.workflows.inspection import describe
from tests import converters, mmr
from tests.checks import random_array

PLACE = {"voxel_size_mm": [1, 1, 1], "orientation": "SPL"}
SMALL = {"max_ring_difference": 5, "view_mashing": 36, "bins": 20}
READINGS = {  # the file to damage: the file to read, and its options
    "study.toml": ("study.toml", None),
    "prompts.hs": ("prompts.hs", {}),
    "mu_map.hv": ("mu_map.hv", {}),
    "scan.l.hdr": ("scan.l.hdr", SMALL),
    "scan.l": ("scan.l.hdr", SMALL),
    "norm.n.hdr": ("norm.n.hdr", SMALL),
    "scan.s.hdr": ("scan.s.hdr", {}),
    "k.hdr": ("k.cfl", PLACE),
    "k.npy": ("k.npy", PLACE | {"axes": ["coil", "y", "x"]}),
    "k.npz": ("k.npz", PLACE | {"axes": ["coil", "y", "x"]}),
    "image.nii": ("image.nii", {}),
    "series/slice-0002.dcm": ("series", {}),
}
VALUES = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "7",
    "0.5",
    "1e-40",
    "1e9",
    "1e308",
    "9" * 30,
    "nan",
    "{}",
    "{1,2}",
    "[]",
    "true",
    "é",
    "<b>",
    "x" * 300,
]
edits = st.lists(
    st.tuples(st.floats(0, 1, exclude_max=True), st.integers(0, 255)), min_size=1, max_size=3
)


@pytest.fixture(scope="module")
def folder(pristine_study_file, tmp_path_factory):
    folder = shutil.copytree(pristine_study_file.parent, tmp_path_factory.mktemp("formats") / "all")
    mmr.write_list_mode(folder, mmr.random_words(5, 20))
    mmr.write_norm(folder)
    mmr.write_sinograms(folder, mmr.random_sinograms())
    kspace = random_array((2, 4, 4), np.complex64)
    np.save(folder / "k.npy", kspace)
    np.savez_compressed(folder / "k.npz", kspace)
    kspace.tofile(folder / "k.cfl")
    (folder / "k.hdr").write_text("# Dimensions\n4 4 1 2\n")
    image = petmr.Image(random_array((3, 4, 5)), petmr.Grid.centred((3, 4, 5), 2), modality="mr")
    petmr.write(image, folder / "image.nii")
    petmr.write(image, folder / "series")
    converters.write(folder / "raw.h5", converters.readouts(converters.picture(), range(12, 20)))
    return folder


def mutated_text(text, changes):
    for place, choice in changes:
        values = list(re.finditer(r"(?<==)[^\r\n]+|(?<=>)[^<\s]+|\d+", text))
        if not values:
            break
        hit = values[int(place * len(values))]
        if choice < 224:
            text = text[: hit.start()] + VALUES[choice % len(VALUES)] + text[hit.end() :]
        else:  # the line goes, or all from here on
            text = text[: text.rfind("\n", 0, hit.start()) + 1] + text[hit.end() :] * (choice < 248)
    return text


def mutated_bytes(raw, changes):
    raw = bytearray(raw)
    for place, choice in changes:
        index = int(place * min(len(raw), 1500))
        raw[index : len(raw) if choice == 7 else index + 1] = [choice]
    return raw


def assert_result_or_clear_error(path, options):
    with warnings.catch_warnings(action="ignore"):
        try:
            outcome = describe(path) if options is None else petmr.read(path, options)
        except petmr.InputError as error:
            outcome = str(error)
            assert path.name in outcome
            assert "\n" not in outcome
    assert isinstance(outcome, str | dict | petmr.Image | petmr.Sinogram | petmr.KSpace)


@pytest.mark.parametrize("name", READINGS)
@settings(max_examples=60)
@given(edits)
def test_a_mutated_file(folder, name, changes):
    path, raw = folder / name, (folder / name).read_bytes()
    is_text = path.suffix in (".toml", ".hs", ".hv", ".hdr")
    path.write_bytes(
        mutated_text(raw.decode(), changes).encode() if is_text else mutated_bytes(raw, changes)
    )
    try:
        assert_result_or_clear_error(folder / READINGS[name][0], READINGS[name][1])
    finally:
        path.write_bytes(raw)


@settings(max_examples=100)
@given(edits, st.booleans())
def test_a_mutated_ismrmrd_header(folder, changes, in_xml):
    with h5py.File(folder / "raw.h5") as file:
        xml, table = file["dataset/xml"][0].decode(), file["dataset/data"][:]
    if not in_xml:  # the same byte of every readout's header, or of one
        heads = table["head"].copy()
        for place, choice in changes:
            heads.view(np.uint8).reshape(len(heads), -1)[
                : 1 if choice % 3 else None, int(place * 260)
            ] = choice
        table["head"] = heads
    with h5py.File(folder / "mutant.h5", "w") as file:
        file["dataset/xml"] = [(mutated_text(xml, changes) if in_xml else xml).encode()]
        file["dataset/data"] = table
    assert_result_or_clear_error(folder / "mutant.h5", {})


def absurd_interfile(folder, target):
    text = (folder / "mu_map.hv").read_text()
    (folder / "huge.hv").write_text(re.sub(r"(matrix size \[\d\] :=) \d+", r"\1 4000", text))
    return folder / "huge.hv", {}


def absurd_nifti(folder, target):
    raw = bytearray((folder / "image.nii").read_bytes())
    raw[42:48] = struct.pack("<3h", 900, 900, 900)
    (target / "huge.nii").write_bytes(raw)
    return target / "huge.nii", {}


def absurd_npz(folder, target):
    raw = (folder / "k.npy").read_bytes().replace(b"(2, 4, 4), }      ", b"(9,9999,9999), }  ")
    with zipfile.ZipFile(target / "huge.npz", "w") as archive:
        archive.writestr("k.npy", raw)
    return target / "huge.npz", READINGS["k.npz"][1]


def absurd_matrix(folder, target):
    with h5py.File(folder / "raw.h5") as source, h5py.File(target / "huge.h5", "w") as file:
        file["dataset/xml"] = [source["dataset/xml"][0].replace(b"<y>32<", b"<y>60000<")]
        file["dataset/data"] = source["dataset/data"][:]
    return target / "huge.h5", {}


def absurd_table(folder, target):
    with h5py.File(folder / "raw.h5") as source, h5py.File(target / "huge.h5", "w") as file:
        file["dataset/xml"] = [source["dataset/xml"][0]]
        file.create_dataset("dataset/data", (10**9,), source["dataset/data"].dtype, chunks=(1,))
    return target / "huge.h5", {}


def absurd_dicom(folder, target):
    dataset = pydicom.dcmread(folder / "series" / "slice-0001.dcm")
    dataset.Rows = dataset.Columns = 65535
    dataset.save_as(target / "huge.dcm")
    return target / "huge.dcm", {}


def absurd_list_mode(folder, target):
    return mmr.write_list_mode(target, [mmr.TIME], {"%number of projections": 10**9}), {}


@pytest.mark.parametrize(
    "make",
    [
        absurd_interfile,
        absurd_nifti,
        absurd_npz,
        absurd_matrix,
        absurd_table,
        absurd_dicom,
        absurd_list_mode,
    ],
)
def test_an_absurd_size_is_refused_before_memory_is_taken(folder, tmp_path, make):
    path, options = make(folder, tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(petmr.InputError, match=r"above the limit|truncated|far more"):
            petmr.read(path, options)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_header_text_stays_plain_text_in_the_report(scan, tmp_path):
    data = scan[0]["prompts.hs"]
    scanner = replace(data.geometry.scanner, name="<script>alert(1)</script> $\\frac$")
    channel = petmr.pet_channel(replace(data, geometry=replace(data.geometry, scanner=scanner)))
    solver = petmr.get_solver("separate", {"iterations": 1})
    petmr.reconstruct(petmr.Study({"pet": channel}), "none", solver).save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script>alert" not in page
    assert "&lt;script&gt;alert(1)" in page
