"""The report in a real browser, which has no network."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import petmr_plugins as petmr
from petmr_plugins.output.report.page import render_report
from petmr_plugins.output.report.shading import white_level
from petmr_plugins.output.report.viewer import Viewer
from tests.checks import rotation

playwright = pytest.importorskip("playwright.sync_api")

REDS = """c => c.getContext("2d").getImageData(0, 0, c.width, c.height).data
    .filter((_, index) => index % 4 == 0)"""


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    page, complaints = browser.new_page(offline=True, viewport={"width": 1100, "height": 3000}), []
    page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
    page.on("pageerror", lambda error: complaints.append(error.message))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or complaints.append(r.url))

    def visit(text):
        (tmp_path / "page.html").write_text(text, encoding="utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield visit
    page.close()
    assert not complaints


@pytest.fixture(scope="module")
def result(study):
    """Its T1 is a bright blob on the left, front and top, on an oblique grid."""
    found = petmr.reconstruct(study, "none", petmr.get_solver("separate", {"iterations": 2}))
    grid = petmr.Grid.centred((36, 38, 40), (3, 2.5, 2), directions=rotation(0))
    blob = np.exp(-np.sum((grid.positions() - (12, -8, 6)) ** 2, axis=-1) / 300)
    return replace(found, images={**found, "t1": petmr.Image(blob, grid, modality="mr")})


def pixels(page, section, index=0):
    """Red, as (row, column)."""
    canvas = page.locator(f"section:has(h2:text-is('{section}')) .frame canvas").nth(index)
    canvas.wait_for()
    page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
    red = canvas.evaluate(f"c => ({REDS})(c).join()")
    return np.array(red.split(","), int).reshape(canvas.evaluate("c => [c.height, c.width]"))


def slide(slider, value):
    slider.evaluate(
        "(s, value) => { s.value = value; s.dispatchEvent(new Event('input', {bubbles: true})) }",
        value,
    )


def expected(view, image, white):
    return 255 * np.nan_to_num(view.of(image) / white).clip(0, 1)


def test_it_shows_what_python_resamples_in_each_plane_slice_and_window(show, result):
    page, viewer, t1 = show(render_report(result)), Viewer(result), result["t1"]
    for index, view in enumerate(viewer.views("t1")):
        assert np.abs(pixels(page, "t1", index) - expected(view, t1, white_level(t1))).max() < 2.5
    slide(page.locator("#axial"), -9)
    slide(page.locator("[data-top=t1] .white"), 0.5)
    viewer.start_mm[2] = -9
    wanted = expected(viewer.views("t1")[0], t1, white_level(t1) / 2)
    assert np.abs(pixels(page, "t1") - wanted).max() < 3
    assert page.locator("#axial + output").inner_text() == "I 9.0 mm"


def test_a_click_aims_and_the_wheel_and_keys_then_scroll(show, result):
    page = show(render_report(result))
    canvas = page.locator("[data-top=t1] .frame canvas").first
    before = pixels(page, "t1")
    box = canvas.bounding_box()
    row, column = np.argwhere(before == before.max()).mean(axis=0) / before.shape
    canvas.click(position={"x": column * box["width"], "y": row * box["height"]})
    page.mouse.wheel(0, -100)
    pixels(page, "t1")
    page.keyboard.press("ArrowUp")
    assert not np.array_equal(pixels(page, "t1"), before)
    left, posterior, superior = page.evaluate("point")
    assert (left, posterior) == pytest.approx((12, -8), abs=1.5)
    assert superior == pytest.approx(page.evaluate("data.start[2]") + 4)
    shown = page.locator("[data-top=t1] figcaption output").first.inner_text()
    assert float(shown[2:]) == pytest.approx(np.exp(-((superior - 6) ** 2) / 300), abs=0.03)


def test_pet_fades_over_mr(show, result):
    page = show(render_report(result))
    half = pixels(page, "pet on t1")
    for fade, alone in ((0, "t1"), (1, "pet")):
        slide(page.locator("[data-under=t1] .fade"), fade)
        assert np.array_equal(pixels(page, "pet on t1"), pixels(page, alone))
        assert not np.array_equal(half, pixels(page, alone))


def test_methods_stand_side_by_side_in_one_window_or_take_turns(show, result):
    dim = {name: replace(image, array=image.array / 2) for name, image in result.items()}
    page = show(render_report(result, methods={"bright": result, "<i>dim": dim}))
    assert np.abs(pixels(page, "t1", 0) / 2 - pixels(page, "t1", 1)).max() < 2
    beside = pixels(page, "t1", 1)
    page.select_option("#layout", "all")
    page.select_option("#method", "<i>dim")
    assert np.array_equal(pixels(page, "t1"), beside)
    assert "<i>dim, coronal" in page.locator("[data-top=t1]").inner_text()


def test_a_single_slice_has_one_view_and_no_sliders(show, result):
    flat = {n: replace(x, array=x.array[4:5], grid=x.grid.slice(4)) for n, x in result.items()}
    page = show(render_report(replace(result, images=flat, mu_maps={})))
    assert pixels(page, "pet").max() > 200
    assert page.locator("[data-top=pet]:not([data-under]) figure").count() == 1
    assert not page.locator("#axial").is_visible()


def test_it_works_inside_a_notebook(show, result):
    page = show(f"<body>{result._repr_html_()}</body>")
    caption = page.frame_locator("iframe").locator("[data-top=pet] figcaption").first
    playwright.expect(caption).to_contain_text("axial ≈")
