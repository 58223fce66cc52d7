"""The models of the calibration study, and where one replicate's truths rank in its fit."""

import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import calibration_worlds as w
import numpy as np

import bayeskrig as bk

#: A truth has one of this many ranks, among one draw fewer.
RANKS = 40
MAPPED = "district", "new site", "highest site"
PLANTED = "Planted bug: no Jacobian for log range"


class Case(NamedTuple):
    parts: list[Callable]
    design: Callable = w.villages
    replicates: int = 100
    #: Enough for the ranked draws to be nearly independent.
    thinning: int = 10


LINE = [w.intercept, w.covariate]
USUAL = [*LINE, w.field, w.nugget]
SEROLOGY = bk.Seroprevalence(
    ("youngest", "oldest"), reversion=None, sensitivity=0.95, specificity=0.98
)
CASES = {
    "Binomial; time, treated()": Case([*LINE, w.field_in_time, w.nugget, w.treated, w.binomial]),
    "Imperfect test; groups": Case(
        [
            *USUAL,
            w.groups,
            partial(w.imperfect_test, likelihood=bk.Binomial(sensitivity=None, specificity=None)),
        ]
    ),
    "Pools, cloglog; spherical": Case(
        [
            *LINE,
            partial(w.field, cov="spherical", correlation=w.spherical),
            w.nugget,
            partial(w.pools, likelihood=bk.Binomial(pool_size="members", link="cloglog")),
        ]
    ),
    "Beta-binomial; bym2() and a field": Case([*USUAL, w.bym2, w.beta_binomial]),
    "Zero-inflated binomial, probit; offset": Case(
        [
            *USUAL,
            w.offset,
            partial(w.zero_inflated_binomial, likelihood=bk.ZeroInflatedBinomial(link="probit")),
        ]
    ),
    "Negative binomial; s()": Case([w.intercept, w.smooth, w.field, w.nugget, w.negative_binomial]),
    "Zero-inflated Poisson; Gaussian family": Case(
        [
            *LINE,
            partial(w.field, cov="gaussian", correlation=w.squared_exponential),
            w.nugget,
            w.zero_inflated_poisson,
        ]
    ),
    "Seroprevalence; exponential": Case(
        [
            *LINE,
            partial(w.field, cov="exponential", correlation=w.exponential),
            w.nugget,
            partial(w.seroprevalence, likelihood=SEROLOGY),
        ],
        thinning=30,
    ),
    "Direct estimates; bym2() alone": Case([*LINE, w.bym2, w.direct_estimate], w.zones),
    "Student t, censored": Case([*USUAL, w.student_t, w.censored]),
    "Gaussian, censored; sampled nu": Case(
        [*LINE, partial(w.field_of_any_smoothness, cov=bk.Matern(nu=None)), w.gaussian, w.censored]
    ),
    "Gaussian; power variogram, groups": Case([w.covariate, w.power_field, w.groups, w.gaussian]),
    "Poisson; anisotropy": Case(
        [*LINE, partial(w.anisotropic_field, cov=bk.Matern(anisotropic=True)), w.nugget, w.poisson]
    ),
    "Gaussian; two scales": Case(
        [*LINE, partial(w.two_scales, cov=bk.Exponential() + bk.Matern()), w.gaussian]
    ),
    "Binomial; varying coefficient": Case(
        [
            *LINE,
            partial(w.varying_coefficient, cov=bk.Matern() + bk.Matern(by="rain")),
            w.nugget,
            w.binomial,
        ]
    ),
    "Known error; varying range and sill": Case(
        [
            *LINE,
            partial(w.varying_field, cov=bk.Matern(varying="rain")),
            w.nugget,
            partial(w.known_error, likelihood=bk.Normal(error="error")),
        ],
        replicates=30,
    ),
    "Binomial; polygons and points": Case([*USUAL, w.binomial], w.polygons),
    "Two outcomes: Poisson, binomial": Case([*USUAL, w.poisson, w.second_outcome]),
    PLANTED: Case([*LINE, w.field, w.gaussian, w.dropped_jacobian], replicates=300),
}


def simulated(case, number):
    world = CASES[case].design(np.random.default_rng([zlib.crc32(case.encode()), number]))
    for part in CASES[case].parts:
        part(world)
    return world


def fitted(case, number):
    world, draws = simulated(case, number), CASES[case].thinning * (RANKS - 1)
    return world, bk.fit(**world.arguments(), chains=1, draws=draws, seed=number, progress=False)


def ranks(world, fit):
    return parameter_ranks(world, fit) | map_ranks(world, fit[world.outcome])


def replicate(case, number):
    """The rank of each truth. A fit that warns is ranked like any other."""
    with warnings.catch_warnings(action="ignore", category=bk.BayeskrigWarning):
        return ranks(*fitted(case, number))


def parameter_ranks(world, fit):
    found = {}
    for name, truth in world.truth.items():
        variable, _, index = name.rstrip("]").partition("[")
        draws = fit.idata["posterior"][variable].values[0]
        draws = draws[:: len(draws) // (RANKS - 1)].reshape(RANKS - 1, -1)[:, int(index or 0)]
        found[name] = int(((draws % 180 if name == "azimuth" else draws) < truth).sum())
    return found


def map_ranks(world, fit):
    """A fit that ignored the data would pass on all but `highest site`, which the data choose."""

    def predicted(point, truth, target):
        place = world.points.loc[[point]]
        above = fit.predict(place, thresholds=[truth], target=target)["exceedance"].item()
        return min(int(RANKS * (1 - above)), RANKS - 1)

    means, sites = world.means(), world.points[~world.points["cell"]]
    highest = sites["row"].map(world.rows["response"]).idxmax()
    surface = world.factor[highest] * world.inverse(world.surface[highest])
    options = {"covariates": world.held, "resolution": 4, "draws": RANKS - 1}
    _, draws = fit.aggregate(w.OUTLINE, **options, return_draws=True)
    return {
        "district": int((draws < means[w.DISTRICT]).sum()),
        "new site": predicted(sites.index[-1], means[w.NEW_SITE], "new_site"),
        "highest site": predicted(highest, surface, "surface"),
    }
