"""Truths for the calibration study, by dense algebra that shares no code with the package.

A world starts from a design. Each term then draws its parameters and adds its part to the
predictor, and a likelihood draws the responses. Each also notes what `fit` must be told of it.
"""

import functools

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import shapely
from scipy import optimize, special
from scipy.spatial.distance import cdist

ORIGIN, SIDE = 1000, 100
NEW_SITE, DISTRICT = -1, -2
RANGE, SILL = ("LogNormal", np.log(50), 0.6), ("Weibull", 2, 1)
SMALL = "Weibull", 1.5, 0.25
NODES, MASSES = np.polynomial.hermite_e.hermegauss(30)


def square(west, south, side):
    return shapely.box(ORIGIN + west, ORIGIN + south, ORIGIN + west + side, ORIGIN + south + side)


def cells(west, south, side, count):
    steps = (np.indices((count, count)).reshape(2, -1).T + 0.5) * side / count
    return pd.DataFrame(steps + np.array([west, south]) + ORIGIN, columns=["x", "y"])


#: A layer of 25 zones, and the district whose mean is ranked, which has a part of four of them.
CORNERS = 20 * np.indices((5, 5)).reshape(2, -1).T
ZONES = gpd.GeoDataFrame({"zone": np.arange(25)}, geometry=square(*CORNERS.T, 20))
OUTLINE, INSIDE = square(30, 30, 20), cells(30, 30, 20, 10)


@functools.cache
def as_pymc(prior):
    return getattr(pm, prior[0]).dist(*prior[1:])


class World:
    """`points` has the survey's, a new site and the district's cells. `row` says which is whose."""

    def __init__(self, generator, points):
        self.generator, self.points = generator, points
        self.rows = points[points["row"] >= 0].groupby("row").first().drop(columns="cell")
        self.surface = np.zeros(len(points))
        #: What a site has for itself. A cell holds many sites, so only the variance matters there.
        self.own, self.own_variance = np.zeros(len(points)), 0.0
        self.inverse, self.factor = np.positive, np.ones(len(points))
        self.truth, self.response, self.terms = {}, "response", ["1"]
        self.options = {"priors": {}, "cov": None}
        #: What `aggregate` must be told, and the outcome whose maps are ranked.
        self.held, self.outcome = {}, "response"

    def draw(self, name, prior):
        """A parameter from its prior, which the fit is given too."""
        kind, first, second = prior
        self.options["priors"][name] = as_pymc(prior)
        if kind == "Weibull":
            self.truth[name] = second * self.generator.weibull(first)
        else:
            self.truth[name] = getattr(self.generator, kind.lower())(first, second)
        return self.truth[name]

    def normal(self, covariance):
        root = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(covariance)))
        return root @ self.generator.normal(size=len(covariance))

    def effects(self, column, variance):
        """An independent normal effect of each value of the column."""
        codes, levels = pd.factorize(self.points[column])
        return self.generator.normal(0, variance**0.5, len(levels))[codes]

    def column(self, name):
        """For the predictor. The district's cells all have the same value."""
        self.held[name] = self.points[name].iloc[-1]
        return self.points[name].to_numpy()

    @property
    def places(self):
        return self.points[["x", "y"]].to_numpy()

    @property
    def size(self):
        return self.rows["size"].to_numpy()

    def expected(self, inverse):
        """Each row's prevalence, rate or value, under this inverse link."""
        self.inverse = inverse
        return self.means()[self.rows.index].to_numpy()

    def means(self):
        spread = self.surface[:, None] + self.own_variance**0.5 * NODES
        in_cells = self.inverse(spread) @ MASSES / MASSES.sum()
        values = np.where(self.points["cell"], in_cells, self.inverse(self.surface + self.own))
        return pd.Series(self.factor * values).groupby(self.points["row"]).mean()

    def observe(self, response, **options):
        self.rows["response"] = response
        self.options |= options

    def arguments(self):
        formula = f"{self.response} ~ {' + '.join(self.terms)}"
        return {"data": self.rows, "formula": formula} | self.options


# Designs


def _world(generator, survey):
    """Adds the new site, the district, and every column that a term may read."""
    new = pd.DataFrame(ORIGIN + generator.uniform(0, SIDE, (1, 2)), columns=["x", "y"])
    unseen = [new.assign(row=NEW_SITE, cell=False), INSIDE.assign(row=DISTRICT, cell=True)]
    points = pd.concat([survey, *unseen], ignore_index=True)
    row = points["row"] % (rows := survey["row"].max() + 3)
    points["site"] = points.groupby(row)["x"].transform("first").factorize()[0]
    points["zone"] = ((points[["x", "y"]] - ORIGIN) // 20 @ [5, 1]).astype(int)
    # Ten values, so that each is a knot of s(rain), and the spline is the random walk itself.
    points["rain"] = generator.normal(1, 1, 10)[points["site"] % 10]
    points["team"] = np.array([*"ABCDEFG"])[row % 7]
    points["shift"] = generator.normal(0, 0.5, rows)[row]
    points["year"] = generator.integers(10, size=rows)[row] + 0.5
    points["size"] = generator.integers(10, 60, rows)[row]
    return World(generator, points)


def _sites(generator, count, again=0):
    places = np.resize(ORIGIN + generator.uniform(0, SIDE, (count, 2)), (count + again, 2))
    return pd.DataFrame(places, columns=["x", "y"]).assign(row=range(len(places)), cell=False)


def villages(generator):
    """More than the 30 neighbours that each is conditioned on. Twelve have two rows."""
    return _world(generator, _sites(generator, 36, again=12))


def zones(generator):
    """One row for each of 20 zones, with no coordinates."""
    centres = ORIGIN + 10 + generator.permutation(CORNERS)[:20]
    survey = pd.DataFrame(centres, columns=["x", "y"]).assign(row=range(20), cell=False)
    world = _world(generator, survey)
    world.rows = world.rows.drop(columns=["x", "y"])
    return world


def polygons(generator):
    """Ten villages, and four squares with ten times as many people. The district overlaps those."""
    corners = 15 + 25 * np.indices((2, 2)).reshape(2, -1).T
    squares = [cells(*at, 25, 10).assign(row=10 + row, cell=True) for row, at in enumerate(corners)]
    world = _world(generator, pd.concat([_sites(generator, 10), *squares]))
    shapes = [*shapely.points(world.rows[["x", "y"]][:10]), *square(*corners.T, 25)]
    world.rows = gpd.GeoDataFrame(world.rows.drop(columns=["x", "y"]), geometry=shapes)
    world.rows.loc[10:, "size"] *= 10
    return world


# Correlations, at a distance in practical ranges


def matern(lag, nu=1.5):
    def unscaled(at):
        return 2 ** (1 - nu) / special.gamma(nu) * at**nu * special.kv(nu, at)

    if nu == 1.5:
        return (1 + 4.749031 * lag) * np.exp(-4.749031 * lag)
    return unscaled(optimize.brentq(lambda at: unscaled(at) - np.exp(-3), 1e-3, 99) * lag + 1e-20)


def exponential(lag):
    return np.exp(-3 * lag)


def squared_exponential(lag):
    return np.exp(-3 * lag**2)


def spherical(lag):
    return np.where(lag < 1, 1 - 1.5 * lag + 0.5 * lag**3, 0)


# Fields


def _covariance(world, correlation=matern, part="", places=None, range_=RANGE, sill=SILL):
    places = world.places if places is None else places
    lag = cdist(places, places) / world.draw(f"range{part}", range_)
    return world.draw(f"partial_sill{part}", sill) * correlation(lag)


def _add_field(world, covariance, cov):
    world.surface += world.normal(covariance)
    world.options["cov"] = cov


def field(world, cov="matern", correlation=matern):
    _add_field(world, _covariance(world, correlation), cov)


def field_in_time(world):
    years = world.points["year"].to_numpy()
    lag = abs(years[:, None] - years) / world.draw("time_range", ("LogNormal", 3, 0.5))
    _add_field(world, _covariance(world) * exponential(lag), "matern")
    world.options["time"], world.held["year"] = "year", years[-1]


def field_of_any_smoothness(world, cov):
    nu = world.draw("nu", ("Uniform", 0.4, 2.5))
    field(world, cov, functools.partial(matern, nu=nu))


def anisotropic_field(world, cov):
    angle = np.radians(world.draw("azimuth", ("Uniform", 0, 180)))
    axes = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
    places = world.places @ axes / [1, world.draw("ratio", ("Beta", 4, 3))]
    _add_field(world, _covariance(world, places=places), cov)


def two_scales(world, cov):
    """The ranges' priors do not overlap, so they are in order."""
    short = _covariance(world, exponential, "[0]", range_=("Uniform", 10, 30), sill=SMALL)
    _add_field(world, short + _covariance(world, part="[1]", range_=("Uniform", 40, 150)), cov)


def _rain_at_sites(world):
    return world.rows.groupby("site")["rain"].first().to_numpy()


def varying_coefficient(world, cov):
    centred = world.column("rain") - _rain_at_sites(world).mean()
    slopes = _covariance(world, part="[1]", sill=SMALL) * np.outer(centred, centred)
    _add_field(world, _covariance(world, part="[0]") + slopes, cov)


def varying_field(world, cov):
    """Paciorek's covariance, with log range and log partial sill linear in standardised rain."""
    known, slope = _rain_at_sites(world), ("Normal", 0, 0.15)
    driver = (world.column("rain") - known.mean()) / known.std()
    ranges = world.draw("range", RANGE) * np.exp(world.draw("range_slope", slope) * driver)
    sills = world.draw("partial_sill", SILL) * np.exp(world.draw("sill_slope", slope) * driver)
    squares, heights = (ranges[:, None] ** 2 + ranges**2) / 2, ranges * sills**0.5
    correlation = matern(cdist(world.places, world.places) / squares**0.5)
    _add_field(world, np.outer(heights, heights) / squares * correlation, cov)


def power_field(world):
    """It is 0 at the first site. To the fit, no level is likelier than another."""
    exponent = world.draw("exponent", ("Uniform", 0.3, 1.7))
    gamma = world.draw("scale", ("LogNormal", -4, 0.7)) * cdist(*[world.places] * 2) ** exponent
    _add_field(world, gamma[0] + gamma[:, :1] - gamma, "power")


# Other terms


def intercept(world):
    world.surface += world.draw("Intercept", ("Normal", -1, 0.7))


def covariate(world):
    world.surface += world.draw("coefficients", ("Normal", 0, 0.4)) * world.column("rain")
    world.terms.append("rain")


def offset(world):
    world.surface += world.column("shift")
    world.terms.append("offset(shift)")


def nugget(world, shared_by="site"):
    variance = world.draw("nugget", SMALL)
    world.own += world.effects(shared_by, variance)
    world.own_variance += variance


def groups(world):
    """The district names no team, so its mean is over all that there might be."""
    variance = world.draw("group_variance", SMALL)
    world.surface += world.effects("team", variance) * (world.points["row"] != DISTRICT).to_numpy()
    world.own_variance += variance
    world.terms.append("(1 | team)")


def smooth(world):
    """A line, and an integrated random walk less its line, whose mean square is the variance."""
    covariate(world)
    rain, surveyed = world.column("rain"), (world.points["row"] >= 0).to_numpy()
    low, high = (pick.outer(rain, rain) - rain.min() for pick in (np.minimum, np.maximum))
    line = np.column_stack([np.ones(len(rain)), rain])
    rest = np.eye(len(rain)) - line @ np.linalg.pinv(line * surveyed[:, None])
    covariance = rest @ (low**2 * (3 * high - low)) @ rest.T
    covariance *= world.draw("s_variance", SMALL) / covariance.diagonal()[surveyed].mean()
    world.surface += world.normal(covariance)
    world.terms[-1] = "s(rain)"


def bym2(world):
    adjacent = cdist(CORNERS, CORNERS) == 20
    spatial = np.linalg.pinv(np.diag(adjacent.sum(axis=1)) - adjacent, hermitian=True, rtol=1e-9)
    spatial /= np.exp(np.log(spatial.diagonal()).mean())
    share, variance = (
        world.draw("spatial_share", ("Beta", 2, 2)),
        world.draw("group_variance", SILL),
    )
    effects = world.normal(variance * (share * spatial + (1 - share) * np.eye(len(CORNERS))))
    world.surface += effects[world.points["zone"]]
    world.terms.append("bym2(zone)")
    world.options["covariates"] = {"zone": ZONES}


def treated(world):
    """A third of the zones have three rounds, a third have two, and the rest none."""
    drop, rebound = world.draw("drop", ("Beta", 3, 2)), world.draw("rebound", ("LogNormal", 1, 0.5))
    plans = [(2, 3, 4), (3, 7), ()]
    rounds = [(zone, year, 0.8) for zone in ZONES["zone"] for year in plans[zone % 3]]
    for zone, year, coverage in rounds:
        elapsed = (world.points["year"] - year).to_numpy()
        reached = (elapsed > 0) & (world.points["zone"] == zone).to_numpy()
        world.factor *= 1 - reached * drop * coverage * np.exp(-elapsed / rebound)
    rounds = pd.DataFrame(rounds, columns=["zone", "year", "coverage"])
    world.terms.append("treated(rounds)")
    world.options["covariates"] = {"zone": ZONES, "rounds": rounds}


def second_outcome(world):
    """Prevalence at a third of the sites, so that it is the worse measured and comes second.

    It takes the first outcome's place as the one whose maps are ranked.
    """
    first, truth, second = world.arguments(), world.truth, World(world.generator, world.points)
    level = truth["Intercept"] + truth["coefficients"] * world.column("rain")
    for part in (intercept, covariate, field, nugget):
        part(second)
    loading = second.draw("loading", ("Normal", 0.5, 0.5))
    second.surface += loading * (world.surface - level)
    second.own += loading * world.own
    second.own_variance += loading**2 * world.own_variance
    binomial(second)
    second.rows = second.rows[:12]
    both = first, second.arguments()
    second.options = {name: [at.get(name) for at in both] for name in first | both[1]}
    for name in ("formula", "priors"):
        second.options[name] = dict(zip(("first", "second"), second.options[name], strict=True))
    second.outcome = "second"
    second.truth = {"loading": loading} | {
        f"{name}[{number}]": values[name]
        for number, values in enumerate([truth, second.truth])
        for name in truth
    }
    vars(world).update(vars(second))


# Likelihoods


def _positives(world, chance, likelihood):
    world.observe(
        world.generator.binomial(world.size, chance), likelihood=likelihood, trials="size"
    )


def _counts(world, rate, likelihood):
    counts = world.generator.poisson(world.size * rate)
    world.observe(counts, likelihood=likelihood, exposure="size")


def _present(world):
    share = world.draw("zero_inflation", ("Beta", 3, 9))
    world.factor *= 1 - share
    return world.generator.random(len(world.rows)) > share


def binomial(world):
    _positives(world, world.expected(special.expit), "binomial")


def imperfect_test(world, likelihood):
    found = world.draw("sensitivity", ("Beta", 45, 5))
    cleared, true = world.draw("specificity", ("Beta", 97, 3)), world.expected(special.expit)
    _positives(world, found * true + (1 - cleared) * (1 - true), likelihood)


def pools(world, likelihood):
    """With the complementary log-log link."""
    world.rows["members"] = members = world.generator.integers(1, 6, len(world.rows))
    true = world.expected(lambda predictor: -np.expm1(-np.exp(predictor)))
    _positives(world, 1 - (1 - true) ** members, likelihood)


def beta_binomial(world):
    true, total = world.expected(special.expit), 1 / world.draw("dispersion", ("Weibull", 2, 0.1))
    _positives(world, world.generator.beta(true * total, (1 - true) * total), "beta_binomial")


def zero_inflated_binomial(world, likelihood):
    """With the probit link."""
    _positives(world, world.expected(special.ndtr) * _present(world), likelihood)


def poisson(world):
    _counts(world, world.expected(np.exp), "poisson")


def negative_binomial(world):
    rate, dispersion = world.expected(np.exp), world.draw("dispersion", SMALL)
    _counts(world, world.generator.gamma(1 / dispersion, rate * dispersion), "negative_binomial")


def zero_inflated_poisson(world):
    _counts(world, world.expected(np.exp) * _present(world), "zero_inflated_poisson")


def gaussian(world):
    """Its nugget is the noise of each row."""
    nugget(world, shared_by="row")
    world.observe(world.expected(np.positive), likelihood="gaussian")


def known_error(world, likelihood):
    world.rows["error"] = error = world.size**-0.5 * 2
    world.observe(world.generator.normal(world.expected(np.positive), error), likelihood=likelihood)


def student_t(world):
    degrees = world.draw("degrees_of_freedom", ("Uniform", 3, 12))
    errors = world.generator.standard_t(degrees, len(world.rows))
    errors *= world.draw("noise", ("Weibull", 2, 0.25)) ** 0.5
    world.observe(world.expected(np.positive) + errors, likelihood="student_t")


def censored(world):
    """The lowest third of the measurements are known only to be below the next."""
    values = world.rows["response"]
    limit = np.sort(values)[len(values) // 3]
    world.rows = world.rows.assign(response=values.clip(limit), below=values < limit)
    world.response = "censored(response, left=below)"


def seroprevalence(world, likelihood):
    """In bands of five years, by a test of sensitivity 0.95 and specificity 0.98."""
    force, reversion = world.expected(np.exp), world.draw("reversion", ("LogNormal", -1.5, 0.7))
    youngest = world.generator.integers(0, 10, len(force))
    world.rows = world.rows.assign(youngest=youngest, oldest=youngest + 5)
    ages = youngest + np.arange(0.005, 5, 0.01)[:, None]
    share = force / (force + reversion) * (1 - np.exp(-(force + reversion) * ages)).mean(axis=0)
    _positives(world, 0.02 + 0.93 * share, likelihood)


def direct_estimate(world):
    """Normal on the logit scale, and reported with the variance that the delta method gives."""
    error = world.size**-0.5 * 2
    logits = world.generator.normal(special.logit(world.expected(special.expit)), error)
    estimate = special.expit(logits)
    world.rows["variance"] = (error * estimate * (1 - estimate)) ** 2
    world.observe(estimate, likelihood="direct_estimate")


# The planted bug


def dropped_jacobian(world):
    """Sampling log range without its Jacobian divides the density by the range.

    For a log-normal prior that is exactly this shift, so the fit has the bug's density.
    """
    kind, centre, spread = RANGE
    world.options["priors"]["range"] = as_pymc((kind, centre - spread**2, spread))
