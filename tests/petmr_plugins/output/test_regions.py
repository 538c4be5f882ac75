import csv
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.output.regions.curves import curves_of
from petmr_plugins.output.regions.labels import read_labels
from petmr_plugins.output.regions.names import read_names
from petmr_plugins.output.regions.overlap import overlap_ml
from tests import dynamic
from tests.checks import rotation


@pytest.fixture
def write(tmp_path):
    def labels(array, grid, name="labels.nii.gz"):
        petmr.write(petmr.Image(array, grid), tmp_path / name, overwrite=True)
        return tmp_path / name

    return labels


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def central(grid):
    """Label 2 in one voxel on the axis, and label 7 in the two beside it."""
    array, (z, y, x) = np.zeros(grid.shape), np.array(grid.shape) // 2
    array[z, y, x], array[z, y, x + 1 : x + 3] = 2, 7
    return array


def test_curves_hold_each_regions_mean_in_each_frame(static, write, tmp_path):
    image, out = static["pet"], tmp_path / "out"
    labels = write(array := central(image.grid), image.grid)
    (tmp_path / "labels.tsv").write_text("index\tname\n0\tair\n7\tLeft, $putamen$\n")
    dynamic.with_frames(static).save(out, regions=labels)
    found = rows(out / "pet.curves.csv")
    assert list(found[2].values())[:5] == ["45.5", "645.5", "345.5", "Bq/mL", "scan start"]
    for name, label in (("region 2", 2), ("Left, $putamen$", 7)):
        expected = np.multiply(dynamic.GAINS, image.array[array == label].mean())
        assert [float(row[name]) for row in found] == pytest.approx(expected, rel=1e-4)
    assert [row["volume_ml"] for row in rows(out / "pet.regions.csv")] == ["0.512", "1.024"]
    assert "pet: regions" in (out / "report.html").read_text()
    static.save(out, regions=labels, overwrite=True)
    (only,) = rows(out / "pet.curves.csv")
    assert float(only["region 2"]) == pytest.approx(image.array[array == 2].item(), rel=1e-4)
    static.save(out, overwrite=True)
    assert not list(out.glob("*.csv"))


@pytest.mark.parametrize("size_mm", [0.7, (5, 1, 3.3)])
@pytest.mark.parametrize(("axes", "tolerance"), [("RIA", 0.005), (rotation(3), 0.02)])
def test_small_regions_are_weighted_by_overlap(write, size_mm, axes, tolerance):
    rng, grid = np.random.default_rng(0), petmr.Grid.centred((20, 20, 20), (2, 2.1, 2.1))
    own = petmr.Grid.centred((2, 2, 3), size_mm, (0.9, -0.8, 1.3), axes)
    labels = read_labels(write(np.arange(1, 13).reshape(own.shape), own))
    values = rng.uniform(size=grid.shape)
    found = overlap_ml(labels, grid) @ values.ravel() / labels.volumes_ml
    for mean, voxel in zip(found, np.ndindex(own.shape), strict=True):
        points = own.positions(voxel + rng.uniform(-0.5, 0.5, (40_000, 3)))
        sampled = values[tuple(np.rint(grid.indices(points)).astype(int).T)].mean()
        assert mean == pytest.approx(sampled, abs=tolerance)


def test_air_that_was_cropped_counts_and_what_is_out_of_view_does_not(static, write, tmp_path):
    grid = static["pet"].grid
    result = dynamic.with_frames(static)
    result.frames["pet"].array[:] = 6
    # From two slices before the channel's first. The frames begin at its second.
    array = np.zeros(grid.shape)
    array[0, 5, 5], array[1:5, 5, 5] = 1, 2
    labels = write(array, grid.shifted(-2 * grid.affine[:3, 0]))
    with pytest.warns(petmr.PetmrWarning, match="misses 100.0% of region 1, 25.0% of region 2"):
        result.save(tmp_path / "out", regions=labels)
    row = rows(tmp_path / "out/pet.curves.csv")[0]
    assert (row["region 1"], float(row["region 2"])) == ("", pytest.approx(4))
    assert "field of view misses" in (tmp_path / "out/report.html").read_text()


def test_labels_follow_the_guide_that_they_were_drawn_on(static, write, tmp_path):
    guide, image = next(iter(static.guides)), static["pet"]
    stated = static.guides[guide].grid
    array = np.zeros(stated.shape)
    array[19:22, 15:18, 15:18] = 1
    shifted = replace(static.guides[guide], grid=stated.shifted((9, 0, 2)))
    moved = replace(static, guides={guide: shifted})
    there = curves_of(write(array, shifted.grid), moved)["pet"].means
    assert there != pytest.approx(curves_of(write(array, stated), static)["pet"].means, rel=0.05)
    flipped = nibabel.load(write(array, stated)).as_reoriented([[1, -1], [0, 1], [2, -1]])
    flipped.to_filename(tmp_path / "flipped.nii")
    for path in (tmp_path / "labels.nii.gz", tmp_path / "flipped.nii"):
        with pytest.warns(petmr.PetmrWarning, match=r"like that is moved by \(9, 0, 2\) mm"):
            assert curves_of(path, moved)["pet"].means == pytest.approx(there, rel=1e-5)
    with pytest.warns(petmr.PetmrWarning, match="on no guide's grid, so it stays"):
        curves_of(write(central(image.grid), image.grid), moved)


def test_labels_follow_a_guide_that_the_study_file_moves(recon, static, write, tmp_path):
    (name, guide), image = next(iter(static.guides.items())), static["pet"]
    array = np.zeros(guide.grid.shape)
    array[20, 16, 16] = 1  # at the origin, and smaller than a voxel of PET
    target = image.grid.positions(voxel := tuple(np.array(image.grid.shape) // 2 + (1, 0, 2)))
    offset = f"--set=guides.{name}.offset_mm={target.tolist()}"
    assert "like that is moved" in recon("--regions", write(array, guide.grid), offset).err
    (row,) = rows(tmp_path / "out/pet.curves.csv")
    assert float(row["region 1"]) == pytest.approx(image.array[voxel], rel=1e-4)


@pytest.mark.parametrize(
    ("value", "offset_mm", "words"),
    [
        (0.5, 0, "holds the value 0.5"),
        (np.nan, 0, "holds the value nan"),
        (-1, 0, "holds the value -1"),
        (0, 0, "marks no region"),
        (1, 900, "all lie outside pet"),
    ],
)
def test_bad_labels_are_refused_before_the_run(recon, write, tmp_path, value, offset_mm, words):
    labels = write(np.full((2, 2, 2), value), petmr.Grid.centred((2, 2, 2), 3, (0, 0, offset_mm)))
    outcome = recon("--regions", labels)
    assert (outcome.status, words in outcome.err, "labels.nii" in outcome.err) == (2, True, True)
    assert not (tmp_path / "out").exists()


def test_resume_notices_other_labels_and_none_are_replaced(recon, static, write, tmp_path):
    grid = static["pet"].grid
    labels = write(central(grid), grid)
    assert recon("--regions", labels).status == 0
    assert "already finished" in recon("--regions", labels, "--resume").out
    (tmp_path / "labels.tsv").write_text("index\tname\n2\tunit\n7\tunit\n")
    assert recon("--regions", labels, "--resume").status == 0
    assert list(rows(tmp_path / "out/pet.curves.csv")[0])[5:] == ["unit (2)", "unit (7)"]
    within = write(central(grid), grid, "out/pet.nii.gz")
    assert "is an input" in recon("--regions", within, "--overwrite").err


def test_names_are_read_as_a_spreadsheet_saves_them(tmp_path):
    text = 'Name\tcolor\t Index \r\n\r\n"Nucleus ""A"""\tred\t1.0\t\r\nn/a\t\t2\r\nPräcuneus\t\t3'
    (path := tmp_path / "a.tsv").write_text(text, encoding="utf-16", newline="")
    assert read_names(path) == {1: 'Nucleus "A"', 3: "Präcuneus"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1\tpons", "does not begin with the columns index and name"),
        ("index\tname\n1\tpons\n1\tvermis", "line 3 names the label 1 again"),
        ("index\tname\n1 pons", "line 2 has the index '1 pons'"),
        ("index\tname\n1\tleft\tpons", "line 2 has more columns"),
    ],
)
def test_a_table_that_could_misname_a_region_is_refused(tmp_path, text, words):
    (path := tmp_path / "a.tsv").write_text(text)
    with pytest.raises(petmr.InputError, match=rf"a\.tsv: {words}"):
        read_names(path)
