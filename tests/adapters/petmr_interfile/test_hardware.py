import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.studyfile.parsing import parse_study
from petmr_plugins.studyfile.reading import read_inputs
from tests import exports, mmr

pytestmark = pytest.mark.filterwarnings(
    "ignore:(the bed stood|.*without a norm|.*does not reach|.*names no frame)"
)
ORIGIN, HOME = (0, 0, -1130), (1.5, 160.0, -1300.0)
STUDY = """[channels.pet]
modality = "pet"
data = "{data}"
mu_map = ["umap", {table}]
scatter = "none"
max_ring_difference = 5
view_mashing = 36
bins = 60
"""


def study_with_table(folder, bed_mm, table='"table.v.hdr"', data="scan.dcm"):
    changes = {"start horizontal bed position (mm)": bed_mm}
    header = mmr.write_list_mode(folder, mmr.random_words(), changes)
    exports.pack(header, folder / "scan.dcm", vectors={"TablePositionOrigin": ORIGIN})
    head = petmr.Image(
        np.full((8, 8, 8), 0.096), petmr.Grid.centred((8, 8, 8), 10.0).shifted((0, 0, bed_mm))
    )
    exports.write_mu_map(head, folder / "umap", vectors={"GantryTableHomeOffset": HOME})
    values = np.full((300, 12, 20), -0.001)
    values[50, 3, 14] = 0.2
    exports.write_hardware(folder / "table.v", values, (10, 11, 100), (2, 3, 4), (0.5, 1.0, 10.0))
    (folder / "study.toml").write_text(STUDY.format(table=table, data=data))
    return folder / "study.toml"


def table_of(study_file):
    return read_inputs(parse_study(study_file)).channels["pet"].mu_maps[1].image


@pytest.mark.parametrize("bed_mm", [0, -70])
def test_hardware_stays_with_the_table_wherever_the_bed_stands(tmp_path, bed_mm):
    table = table_of(study_with_table(tmp_path, bed_mm))
    # NiftyPET puts the first voxel at the offset + home − origin, less the μ-map's own origin.
    left, posterior = 2 * (14 - 10) + 0.5 + 1.5, 3 * (3 - 11) + 1 + 160
    superior = -4 * (50 - 100) - 10 + (-1300 + 1130)
    place = np.unravel_index(table.array.argmax(), table.array.shape)
    assert table.grid.positions(place) == pytest.approx([left, posterior, superior])
    assert (table.array.min(), table.unit) == (0, "1/cm")
    assert len(table.array) < 75, "only what the rings see is read"


def test_unpacked_data_needs_the_tables_origin_as_a_key(tmp_path):
    expected = table_of(study_with_table(tmp_path, 0))
    with pytest.raises(petmr.InputError, match=r"table.v.hdr: is placed by .* table_origin_mm"):
        table_of(study_with_table(tmp_path, 0, data="scan.l.hdr"))
    given = f'{{ image = "table.v.hdr", table_origin_mm = {list(ORIGIN)} }}'
    assert table_of(study_with_table(tmp_path, 0, given, "scan.l.hdr")).grid.matches(expected.grid)


def test_hardware_beyond_the_rings_or_outside_a_study_is_named(tmp_path, cli):
    with pytest.raises(petmr.InputError, match="beyond the PET rings"):
        table_of(study_with_table(tmp_path, 900))
    with pytest.raises(petmr.InputError, match="List it in a study's mu_map"):
        petmr.read(tmp_path / "table.v.hdr")
    assert "shape: 300, 12, 20" in cli("info", tmp_path / "table.v.hdr").out


def test_a_thinned_study_keeps_the_hardware_where_it_lay(tmp_path):
    study_file = study_with_table(tmp_path, -70)
    thinned = table_of(petmr.simulate(tmp_path / "less", {"thin": study_file, "dose": 0.5}))
    assert thinned.grid.matches(table_of(study_file).grid)
