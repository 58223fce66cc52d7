"""The report and the interactive map, opened from disk in Chromium."""

import numpy as np
import pytest
from matplotlib import colormaps
from selenium.webdriver import ActionChains
from selenium.webdriver.support.ui import Select, WebDriverWait

from bayeskrig._report import explorer

ON_CANVAS = "return toScreen(arguments[0] - map.origin[0], arguments[1] - map.origin[1])"


def open_map(browser, path):
    browser.get(path.as_uri())
    wait_for_map(browser)


def wait_for_map(browser):
    WebDriverWait(browser, 30).until(lambda _: browser.execute_script("return view.whole != 1"))


def errors(browser):
    return [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


def point_at(browser, x, y):
    """The text that appears with the pointer at this longitude and latitude."""
    left, top = browser.execute_script(ON_CANVAS, float(x), float(y))
    canvas = browser.find_element("tag name", "canvas")
    offset = left - canvas.size["width"] / 2, top - canvas.size["height"] / 2
    ActionChains(browser, duration=0).move_to_element_with_offset(canvas, *offset).perform()
    return browser.find_element("id", "values").text


def colour_at(browser, x, y):
    left, top = browser.execute_script(ON_CANVAS, float(x), float(y))
    return browser.execute_script(f"return [...pen.getImageData({left}, {top}, 1, 1).data]")


@pytest.fixture(scope="module")
def page(example_fit, prevalence, districts, tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "map.html"
    return example_fit.explore(prevalence, regions=districts).save(path)


def test_hover_and_colour_agree_with_the_prediction(browser, page, prevalence):
    open_map(browser, page)
    browser.find_element("id", "sites").click()
    Select(browser.find_element("id", "layer")).select_by_visible_text("Above 20%")
    for x, y in [(58.0, 3.3), (60.7, 1.5), (59.2, 4.2)]:
        cell = prevalence.sel(x=x, y=y, method="nearest").squeeze()
        text = point_at(browser, cell.x, cell.y)
        assert f"Prevalence: {cell.prediction.item():.1%}" in text
        assert f"Upper limit: {cell.upper.item():.1%}" in text
        expected = 255 * np.array(colormaps["RdYlBu_r"](cell.exceedance.item()))
        np.testing.assert_allclose(colour_at(browser, cell.x, cell.y), expected, atol=1)
    assert point_at(browser, 62, 4.8) == ""  # at sea
    assert errors(browser) == []


def test_districts_and_sites_answer_after_zooming(browser, page, districts, example):
    open_map(browser, page)
    Select(browser.find_element("id", "layer")).select_by_visible_text("Class, by district")
    assert browser.find_element("id", "scale").text == "low\nmoderate\nhigh\nuncertain"
    for _, row in districts[:5].iterrows():
        text = point_at(browser, *row.geometry.representative_point().coords[0])
        assert f"{row['name']}\nPrevalence (95% interval): {row['prediction']:.1%}" in text
    assert browser.title == "Interactive map"

    browser.find_element("id", "in").click()
    canvas = browser.find_element("tag name", "canvas")
    before = browser.execute_script(ON_CANVAS, 60, 3)
    ActionChains(browser, duration=0).drag_and_drop_by_offset(canvas, 40, -30).perform()
    assert np.subtract(browser.execute_script(ON_CANVAS, 60, 3), before) == pytest.approx([40, -30])
    survey = example.survey
    site = survey.loc[np.hypot(survey.longitude - 60.2, survey.latitude - 3).idxmin()]
    text = point_at(browser, site.longitude, site.latitude)
    assert f"Observed: {site.positive / site.examined:.1%}\nExamined: {site.examined}" in text
    assert errors(browser) == []


def test_points_and_thinned_grids(browser, example, example_fit, prevalence, tmp_path, monkeypatch):
    points = example_fit.predict(example.survey[:4], draws=20)
    open_map(browser, example_fit.explore(points).save(tmp_path / "points.html"))
    assert f"{points.prediction[2].item():.1%}" in point_at(browser, points.x[2], points.y[2])

    monkeypatch.setattr(explorer, "_MOST_CELLS", prevalence.prediction.size // 3)
    open_map(browser, example_fit.explore(prevalence).save(tmp_path / "thin.html"))
    assert "One cell in 2 along each axis" in browser.find_element("id", "notes").text
    cell = prevalence.sortby("y").isel(x=14, y=20)
    assert f"Prevalence: {cell.prediction.item():.1%}" in point_at(browser, cell.x, cell.y)
    assert errors(browser) == []


def test_report_is_whole_offline_and_names_stay_text(browser, report, awkward_names, prevalence):
    browser.get(report.as_uri())
    assert browser.title == browser.find_element("tag name", "h1").text == "<i>Island</i>"
    pictures = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
    assert len(pictures) >= 7
    assert min(pictures) > 0
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    names = [cell.text for cell in browser.find_elements("css selector", "#districts tbody th")]
    assert set(awkward_names) < set(names)

    frame = browser.find_element("tag name", "iframe")
    browser.execute_script("arguments[0].scrollIntoView()", frame)
    browser.switch_to.frame(frame)
    wait_for_map(browser)
    cell = prevalence.sel(x=58, y=3.3, method="nearest")
    assert f"Prevalence: {cell.prediction.item():.1%}" in point_at(browser, cell.x, cell.y)
    assert errors(browser) == []
