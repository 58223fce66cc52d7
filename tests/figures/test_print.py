"""Every figure reads at a column's width, in grey and to the colour-blind, and saves as vectors."""

import io
import re

import geopandas as gpd
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from legible import faults, printed_texts
from made_up import made_up_fit, survey_table
from matplotlib.backends.backend_pdf import PdfPages

import bayeskrig as bk
from bayeskrig._report.plots import Plots

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")


@pytest.fixture(scope="module")
def figures(example, example_fit, prevalence, districts):
    """Each figure, as a function of its width. Some have long names, times or outcomes."""
    plot, long = example_fit.plot, "distance_to_the_nearest_permanent_river"
    table = survey_table().assign(other=lambda at: at.value**2, **{long: lambda at: at.x * 1000})
    formula, cov = f"value ~ {long} + C(team) + s(y)", bk.Matern(anisotropic=True)
    rich = made_up_fit(formula, {long: 1.2e-6}, table=table, cov=cov, spread=0.1)
    timed = made_up_fit("positive ~ 1", time="year", spread=0.1)
    two = made_up_fit(["value ~ x", "other ~ x"], table=table, spread=0.1)
    named = districts.copy()
    named["name"] = [f"Region {at} of the North-Eastern Highlands" for at in range(len(named))]
    plan = example_fit.plan_survey(
        example.districts[:3], threshold=0.2, sites=[0, 5], examined=[10, 20, 30, 40, 50],
        draws=500, resolution=40,
    )  # fmt: skip
    years = timed.predict(resolution=100, times=np.arange(2000, 2010, 2))
    return {
        "data": lambda width: plot.data(example.boundary, width=width),
        "map": lambda width: plot.map(prevalence, width=width),
        "map of points": lambda width: plot.map(example.survey[:9], draws=20, width=width),
        "map of times": lambda width: timed.plot.map(years, layers="prediction", width=width),
        "map of outcomes": lambda width: two.plot.map(resolution=200, width=width),
        "districts": lambda width: plot.districts(districts, width=width),
        "ranking": lambda width: plot.ranking(named, width=width),
        "direct": lambda width: plot.direct(named, named.assign(lower=np.nan), width=width),
        "survey_plan": lambda width: plot.survey_plan(plan, width=width),
        "variogram": lambda width: rich.plot.variogram(width=width),
        "variogram of times": lambda width: timed.plot.variogram(width=width),
        "calibration": lambda width: timed.plot.calibration(width=width),
        "residuals": lambda width: timed.plot.residuals(width=width),
        "priors": lambda width: rich.plot.priors(
            ["range", "ratio", long, "Intercept"], width=width
        ),
        "effects": lambda width: rich.plot.effects(width=width),
        "cross_check": example_fit.cross_check(example.boundary, resolution=60).plot,
        "cross_validate": example_fit.cross_validate(2, draws=40).plot,
    }


@pytest.mark.parametrize(("width", "millimetres"), [("single", 85), ("double", 175)])
@pytest.mark.parametrize(
    "name",
    [
        *(name for name in vars(Plots) if not name.startswith("_")),
        *("map of points", "map of times", "map of outcomes", "variogram of times"),
        *("cross_check", "cross_validate"),
    ],
)
def test_it_reads_in_print(figures, name, width, millimetres):
    figure = figures[name](width=width)
    assert 25.4 * figure.get_figwidth() == pytest.approx(millimetres)
    assert 25.4 * figure.get_figheight() < 240
    assert faults(figure) == []


def test_a_users_heading_has_room(example_fit, prevalence):
    figure = example_fit.plot.map(prevalence)
    figure.suptitle("A heading that is as wide as two of the panels")
    assert faults(figure) == []


def test_the_measurements_find_faults():
    figure, (ax, other) = plt.subplots(2, figsize=(2, 2))
    ax.pcolormesh([[0, 1]], cmap="RdYlBu_r")
    ax.set_title("A title that is a good deal wider than its figure")
    ax.set_xticks([0, 0.05], ["first", "second"], size=6)
    other.plot([[0, 1], [1, 0]], label=["one", "other"])
    found = " ".join(faults(figure))
    for fault in ("small", "cut off", "overlap", "does not darken", "only in colour"):
        assert fault in found


def test_a_large_map_is_a_small_vector_file_with_its_text(example_fit, prevalence):
    before, cells = dict(matplotlib.rcParams), {"x": 20, "y": 20}
    large = prevalence.interp(
        {
            at: np.linspace(*prevalence[at].values[[0, -1]], prevalence.sizes[at] * cells[at])
            for at in cells
        }
    )
    coast = gpd.GeoSeries([shapely.Point(59.5, 3).buffer(2, quad_segs=50_000)], crs=4326)
    figure = example_fit.plot.map(large, boundary=coast, layers="prediction", width=90)
    files = {kind: io.BytesIO() for kind in ("pdf", "svg")}
    for kind, file in files.items():
        figure.savefig(file, format=kind)
        assert file.tell() < 600_000
    assert b"/Type3" not in files["pdf"].getvalue()
    assert b"/FontFile2" in files["pdf"].getvalue()
    words = re.findall(r"<text[^>]*>([^<]*)<", files["svg"].getvalue().decode())
    assert sorted(words) == sorted(text.get_text() for text in printed_texts(figure))
    assert dict(matplotlib.rcParams) == before


def test_pages_of_one_pdf_keep_the_fonts_that_it_will_embed(example_fit):
    files = [io.BytesIO(), io.BytesIO()]
    for file in files:
        figure = example_fit.plot.effects()
        save = type(figure).savefig if file is files[0] else plt.Figure.savefig
        with PdfPages(file, metadata={"CreationDate": None}) as pages:
            save(figure, pages, format="pdf", backend="pdf", dpi=300)
    assert files[0].getvalue() == files[1].getvalue()


@pytest.mark.parametrize("width", ["wide", 3.5, np.nan, True, [85]])
def test_an_impossible_width_is_refused(example_fit, width):
    with pytest.raises(bk.InputError, match="millimetres"):
        example_fit.plot.effects(width=width)


def test_a_width_is_not_ignored_on_the_users_axes(example_fit):
    with pytest.raises(bk.InputError, match="new figure"):
        example_fit.plot.effects(width="single", ax=plt.gca())
