import json

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.series import item, write_classic, write_enhanced

KINDS = ((0, 1, 0, 1), (1, 0, 1, 0))
"""Of the slices that come first at each place, and of those that come second."""
VALUES = (100, 2000)


@pytest.fixture
def volumes(cli):
    """The values of each volume's slices, by what sets it apart."""

    def read(folder):
        listed = json.loads(cli("info", folder, "--json").out)["dicom"]["series"]
        return {
            facts["set_apart_by"]: petmr.read(folder, {"series": label}).array[:, 0, 0].tolist()
            for label, facts in listed.items()
        }

    return read


def uniform(*marks):
    return {mark: [value] * 4 for mark, value in zip(marks, VALUES, strict=True)}


def write_shuffled(folder, **choices):
    for turn, kinds in enumerate(KINDS):
        stated = {key: tuple(pair[kind] for kind in kinds) for key, pair in choices.items()}
        numbers = tuple(2 * z + turn for z in range(4))
        values = np.take(VALUES, kinds)
        write_classic(folder, values, "MR", name=f"{turn}-", InstanceNumber=numbers, **stated)
    return folder


@pytest.mark.parametrize(
    ("key", "pair", "mark"),
    [
        ("InversionTime", (700, 2500), "inversion time {} ms"),
        ("EchoTime", (2.4, 4.9), "echo time {} ms"),
        ("FlipAngle", (15, 3), "flip angle {}°"),
        ("DiffusionBValue", (0, 800), "b = {} s/mm²"),
        ("FrameReferenceTime", (0, 60000), "frame time {} ms"),
        ("ScanOptions", ("FS", "WE"), "ScanOptions {}"),
        ("PixelBandwidth", (200, 900), "PixelBandwidth {}"),
    ],
)
def test_classic_slices_are_parted_and_named(volumes, tmp_path, key, pair, mark):
    assert volumes(write_shuffled(tmp_path, **{key: pair})) == uniform(*map(mark.format, pair))


def diffusion(kind):
    direction = item(DiffusionGradientOrientation=[1.0 - kind, 1.0 * kind, 0.0])
    return item(DiffusionBValue=800.0, DiffusionGradientDirectionSequence=[direction])


@pytest.mark.parametrize(
    ("group", "content", "marks"),
    [
        (
            "MRImageFrameType",
            lambda z, kind: item(ComplexImageComponent=("MAGNITUDE", "PHASE")[kind]),
            ("magnitude", "phase"),
        ),
        (
            "CardiacSynchronization",
            lambda z, kind: item(NominalCardiacTriggerDelayTime=400.0 * kind + z),
            ("cardiac delay 0 ms", "cardiac delay 400 ms"),
        ),
        (
            "MRDiffusion",
            lambda z, kind: diffusion(kind),
            ("diffusion direction (1, 0, 0)", "diffusion direction (0, 1, 0)"),
        ),
        (
            "MRArterialSpinLabeling",
            lambda z, kind: item(ASLContext=("LABEL", "CONTROL")[kind]),
            ("ASLContext LABEL", "ASLContext CONTROL"),
        ),
        (
            "FrameContent",
            lambda z, kind: item(DimensionIndexValues=[z + 1, kind + 1]),
            ("dimension 2 at index 1", "dimension 2 at index 2"),
        ),
        (
            "FrameContent",
            lambda z, kind: item(FrameAcquisitionDateTime=f"2021030409{kind}{z}00"),
            ("start 1 of 2 in time", "start 2 of 2 in time"),
        ),
    ],
)
def test_enhanced_frames_are_parted_and_named(volumes, tmp_path, group, content, marks):
    order = [(z, kinds[z]) for z in range(4) for kinds in KINDS]
    frames = [{f"{group}Sequence": [content(z, kind)]} for z, kind in order]
    places, kinds = zip(*order, strict=True)
    write_enhanced(tmp_path, frames, "MR", places=places, stored=np.take(VALUES, kinds))
    assert volumes(tmp_path) == uniform(*marks)


def test_a_choice_names_each_trait_that_is_needed(tmp_path):
    for kind, echo in (("M", 2.4), ("M", 4.9), ("P", 4.9)):
        stated = {"ImageType": ["ORIGINAL", "PRIMARY", kind], "EchoTime": echo}
        write_classic(
            tmp_path, 1, "MR", name=f"{kind}{echo}", EchoNumbers=round(echo / 2), **stated
        )
    with pytest.raises(petmr.InputError) as refusal:
        petmr.read(tmp_path)
    for mark in ("magnitude, echo time 2.4", "magnitude, echo time 4.9", "phase, echo time 4.9"):
        assert f"(MR, {mark} ms, 4 × 2 × 3)" in str(refusal.value)


def test_repeats_that_nothing_sets_apart_say_so(volumes, tmp_path):
    assert list(volumes(write_shuffled(tmp_path))) == [
        f"repeat {number} of 2, which nothing but its order sets apart" for number in (1, 2)
    ]


def test_a_volume_that_lacks_a_slice_takes_none_from_another(volumes, tmp_path):
    (write_shuffled(tmp_path, InversionTime=(700, 2500)) / "0-3.dcm").unlink()
    with pytest.warns(petmr.PetmrWarning, match="3 slices, and another of its series has 4"):
        assert list(volumes(tmp_path).values()) == [[100] * 4, [2000] * 3]


def test_magnitude_and_phase_are_parted_even_where_no_position_repeats(volumes, tmp_path):
    kinds = tuple(["ORIGINAL", "PRIMARY", kind] for kind in "MMPP")
    write_classic(tmp_path, [100, 100, 2000, 2000], "MR", ImageType=kinds)
    assert volumes(tmp_path) == {"magnitude": [100] * 2, "phase": [2000] * 2}


def test_planes_are_named(volumes, tmp_path):
    write_classic(tmp_path, 100, "MR")
    stated = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}
    places = tuple([x, 0, 0] for x in range(4))
    write_classic(tmp_path, 2000, "MR", name="s", ImagePositionPatient=places, **stated)
    assert volumes(tmp_path) == uniform("axial", "sagittal")


@pytest.mark.parametrize(
    ("key", "pair"),
    [
        ("EchoTime", (2.4, 4.9)),
        ("InversionTime", (700, 2500)),
        ("DiffusionBValue", (0, 800)),
        ("EchoNumbers", (1, 2)),
        ("TemporalPositionIdentifier", (41, 42)),
        ("ImageType", (["DERIVED", "PRIMARY", "WATER"], ["DERIVED", "PRIMARY", "FAT"])),
    ],
)
def test_the_halves_of_two_volumes_do_not_pass_for_one(tmp_path, key, pair):
    write_classic(tmp_path, 1, "MR", **{key: tuple(pair[kind] for kind in KINDS[0])})
    with pytest.warns(petmr.PetmrWarning, match=f"differ in {key}"):
        petmr.read(tmp_path)


def test_the_halves_of_two_time_frames_do_not_pass_for_one(tmp_path):
    stated = {"SeriesType": ["DYNAMIC", "IMAGE"], "NumberOfSlices": 4}
    petmr.read(write_classic(tmp_path, 1, ImageIndex=(5, 6, 7, 8), **stated))
    with pytest.warns(petmr.PetmrWarning, match="differ in time frame"):
        petmr.read(write_classic(tmp_path, 1, ImageIndex=(1, 2, 7, 8), **stated))


def test_an_echo_time_may_vary_a_little(tmp_path):
    petmr.read(write_classic(tmp_path, 1, "MR", EchoTime=(89.6, 90.2, 91.0, 89.6)))
