import base64
import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

import petmr_plugins as petmr
from petmr_plugins.output.report.page import render_report
from petmr_plugins.output.report.views import views_of
from tests.checks import rotation

BODY = np.array([[-40, -40, -40], [40, 40, 40]])
SIDES = {"axial": "APRL", "coronal": "SIRL", "sagittal": "SIAP"}


@pytest.mark.parametrize("seed", range(3))
def test_views_are_radiological_whatever_the_grid(seed):
    grid = petmr.Grid.centred((40, 40, 40), 4, directions=rotation(seed))
    ramps = {
        letter: petmr.Image(sign * grid.positions()[..., axis], grid)
        for axis, pair in enumerate(("LR", "PA", "SI"))
        for letter, sign in zip(pair, (1, -1), strict=True)
    }
    views = views_of(grid, BODY, np.zeros(3))
    assert {view.name: "".join(view.sides) for view in views} == SIDES
    for view in views:
        top, _, left, _ = view.sides
        assert (np.diff(view.of(ramps[top]), axis=0) < 0).all()
        assert (np.diff(view.of(ramps[left]), axis=1) < 0).all()


def test_a_single_slice_is_shown_in_its_own_plane_the_right_way_up():
    grid = petmr.Grid.centred((1, 30, 30), 4, (9, 0, 0), [(1, 0, 0), (0, -1, 0), (0, 0, 1)])
    (view,) = views_of(grid, BODY, np.zeros(3))
    assert (view.name, "".join(view.sides)) == ("sagittal", "SIAP")
    assert (np.diff(view.of(petmr.Image(grid.positions()[..., 2], grid)), axis=0) < 0).all()


def test_the_page_is_self_contained_and_escapes_text(study):
    hostile = replace(study.channels["t1"], description="<script>alert(1)</script>", unit="$x^$")
    page = render_report(petmr.reconstruct(petmr.Study({**study.channels, "t1": hostile}), "none"))
    assert "<script>alert" not in page
    assert "not a medical device" in page
    assert "solver.iterations" in page
    assert re.findall("<h2>(.*?)</h2>", page)[:5] == [
        *("pet", "t1", "pet on t1"),
        *("pet: measured and modelled counts", "Convergence"),
    ]
    sources = re.findall(r'(?:src|href)="(.*?)"', page)
    assert len(sources) == 3
    for source in sources:
        picture = imread(
            io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,")))
        )
        assert picture[..., :3].std() > 0.05


def test_large_images_are_coarsened_to_fit_and_keep_their_place(study):
    result = petmr.reconstruct(study, "none", petmr.get_solver("separate", {"iterations": 1}))
    grid = petmr.Grid.centred((100, 110, 120), 1, (5, 0, 0))
    noisy = {"t1": petmr.Image(np.random.default_rng(0).random(grid.shape), grid)}
    page = render_report(result, methods={m: {**result, **noisy} for m in "abc"}, most_bytes=2e6)
    assert 1e6 < len(page.encode()) <= 2e6
    data = json.loads(re.search(r'id="viewer-data">(.*?)</script>', page)[1])
    volume = data["layers"]["t1"]["volumes"][0]
    middle = np.array(volume["toIndex"]) @ [*grid.corners_mm.mean(axis=0), 1]
    assert data["coarsened"] > 1
    assert middle == pytest.approx((np.array(volume["shape"]) - 1) / 2)


def test_an_image_shows_itself_in_a_notebook(truth):
    assert imread(io.BytesIO(truth["t1"]._repr_png_()))[..., :3].std() > 0.05
