"""The report and the interactive map, opened from disk in Chromium."""

import http.server
import io
import threading

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
from made_up import made_up_fit
from PIL import Image, ImageDraw
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait
from shapely import box

import bayeskrig as bk
from bayeskrig._figures.style import TWO_SIDED
from bayeskrig._report import explorer
from bayeskrig._report.tiles import street_map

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
    browser.find_element("id", "hatch").click()
    Select(browser.find_element("id", "layer")).select_by_visible_text("Above 20%")
    for x, y in [(58.0, 3.3), (60.7, 1.5), (59.2, 4.2)]:
        cell = prevalence.sel(x=x, y=y, method="nearest").squeeze()
        text = point_at(browser, cell.x, cell.y)
        assert f"Prevalence: {cell.prediction.item():.1%}" in text
        assert f"Upper limit: {cell.upper.item():.1%}" in text
        expected = 255 * np.array(TWO_SIDED(cell.exceedance.item()))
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
    # A frame takes no pointer until the browser has drawn it where it was scrolled to.
    shown = WebDriverWait(browser, 30).until(lambda _: point_at(browser, cell.x, cell.y))
    assert f"Prevalence: {cell.prediction.item():.1%}" in shown
    assert errors(browser) == []


def test_cells_where_the_data_say_little_are_hatched(browser, example_fit, tmp_path):
    wide = gpd.GeoSeries([box(56, 0, 66, 6)], crs=4326)
    page = example_fit.explore(wide, resolution=60, covariates={"elevation": 300})
    open_map(browser, page.save(tmp_path / "map.html"))
    browser.find_element("id", "sites").click()

    def striped(x, y):
        """A hatch crosses a row of 27 pixels three times, and cells are wider than that."""
        left, top = browser.execute_script(ON_CANVAS, x, y)
        row = browser.execute_script(f"return [...pen.getImageData({left}, {top}, 27, 1).data]")
        return len(np.unique(np.reshape(row, (-1, 4)), axis=0)) > 2

    assert (striped(65, 3), striped(59.5, 1.4)) == (True, False)
    assert "The data say little" in point_at(browser, 65, 3)
    assert "The data say little" not in point_at(browser, 59.5, 1.4)
    browser.find_element("id", "hatch").click()
    assert not striped(65, 3)
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert errors(browser) == []


class TileServer(http.server.BaseHTTPRequestHandler):
    """White tiles with a blue spot at each of the server's `marks`, which are in Web Mercator."""

    def do_GET(self):
        self.server.asked.append((self.path, self.headers["Referer"]))
        if self.path == "/notebook":
            body, kind = self.server.page.encode(), "text/html; charset=utf-8"
        elif self.path.endswith(".png") and "missing" not in self.path:
            z, x, y = map(int, self.path.removesuffix(".png").split("/")[1:])
            tile, file = Image.new("RGB", (256, 256), "white"), io.BytesIO()
            world = 0.5 + self.server.marks * [1, -1] / (2 * np.pi * 6378137)
            for centre in 256 * (world * 2**z - [x, y]):
                if abs(centre).max() < 300:
                    ImageDraw.Draw(tile).circle(tuple(centre.round()), 4, "blue")
            tile.save(file, "png")
            body, kind = file.getvalue(), "image/png"
        else:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Type", kind)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), TileServer) as server:
        server.asked, server.marks = [], np.zeros((0, 2))
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def wait_for_tiles(browser):
    frames = "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
    loaded = "return pictures.size && [...pictures.values()].every((tile) => tile.complete)"
    browser.execute_async_script(frames)
    WebDriverWait(browser, 30).until(lambda _: browser.execute_script(loaded))
    browser.execute_async_script(frames)


@pytest.mark.parametrize(
    ("crs", "middle", "side"),
    [(4326, (20, 40), 50), (4326, (180, -17), 3), (32633, (800e3, 7500e3), 400e3)],
    ids=["continent", "date line", "rotated grid"],
)
def test_the_street_map_lines_up(browser, server, crs, middle, side, tmp_path):
    shares = np.random.default_rng(0).uniform(-0.5, 0.5, (30, 2))
    shares[:5] = [[0.02, 0.03], [-0.5, -0.5], [0.5, 0.5], [-0.45, 0.45], [0.45, -0.45]]
    places = middle + side * shares
    x = (places[:, 0] + 180) % 360 - 180 if crs == 4326 else places[:, 0]
    table = pd.DataFrame({"x": x, "y": places[:, 1], "value": shares.sum(axis=1)})
    to_tiles = pyproj.Transformer.from_crs(crs, 3857, always_xy=True)
    server.marks = np.transpose(to_tiles.transform(table.x[:5], table.y[:5]))
    fit = made_up_fit("value ~ 1", table=table, crs=crs)
    open_map(
        browser, fit.explore(tiles=server.address + "/{z}/{x}/{y}.png").save(tmp_path / "m.html")
    )
    browser.find_element("id", "sites").click()
    browser.find_element("id", "opacity").send_keys(Keys.HOME)
    assert browser.find_element("id", "credit").text == "Tiles from 127.0.0.1"

    def misses(count):
        """Pixels between each of the first sites on our map, and its spot on the tiles."""
        wait_for_tiles(browser)
        shot = Image.open(io.BytesIO(browser.find_element("tag name", "main").screenshot_as_png))
        spots = np.argwhere(np.asarray(shot)[..., 0] < 128)[:, ::-1] + 0.5
        on_screen = "return toScreen(sites[2 * arguments[0]], sites[2 * arguments[0] + 1])"
        for site in np.argsort(fit._record.survey.first_rows)[:count]:
            steps = spots - browser.execute_script(on_screen, int(site))
            yield np.hypot(*steps[np.hypot(*steps.T) < 12].mean(axis=0))

    assert max(misses(5)) < 2
    first = np.argmin(fit._record.survey.first_rows)
    browser.execute_script(f"zoom(100, ...toScreen(sites[{2 * first}], sites[{2 * first + 1}]))")
    assert max(misses(1)) < 2
    assert len(server.asked) < 120
    assert errors(browser) == []


def test_tiles_in_a_notebook_and_tiles_that_fail(browser, server, example_fit, prevalence):
    credit = "<img src=x onerror=alert(1)> </script> & Co"
    tiles = {"url": server.address + "/missing/{z}/{x}/{y}.png", "attribution": credit}
    server.page = example_fit.explore(prevalence, tiles=tiles)._repr_html_()
    browser.get(server.address + "/notebook")
    browser.switch_to.frame(0)
    wait_for_map(browser)
    wait_for_tiles(browser)
    expected = f"Some of the street map could not be loaded. {credit}"
    assert browser.find_element("id", "credit").text == expected
    assert "Prevalence" in point_at(browser, 58, 3.3)
    assert all(referrer for path, referrer in server.asked if "missing" in path)
    assert all("404" in entry["message"] for entry in errors(browser))


def test_providers_are_known_by_name():
    assert street_map(False, "EPSG:4326") is None
    for given, name in [(True, "OpenStreetMap"), ("opentopomap", "OpenTopoMap")]:
        provider = street_map(given, "EPSG:4326")
        assert name in provider["attribution"]
        assert name.lower() in provider["url"]


@pytest.mark.parametrize(
    ("tiles", "crs", "message"),
    [
        (True, None, "Give crs="),
        ("no such map", "EPSG:4326", "must be True"),
        (3, "EPSG:4326", "must be True"),
        ("http://127.0.0.1/{zoom}/{x}/{y}", "EPSG:4326", "must be True"),
        ("tiles/{z}/{x}/{y}.png", "EPSG:4326", "must begin with http"),
        ("MapBox", "EPSG:4326", "needs a key"),
    ],
)
def test_unusable_tiles_are_refused(tiles, crs, message):
    with pytest.raises(bk.InputError, match=message):
        street_map(tiles, crs)
