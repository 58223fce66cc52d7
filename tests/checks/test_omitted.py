"""The slope of a column that the formula lacks, and the check of sites' density built on it."""

import numpy as np
import pandas as pd
import pytest
from dense import matern
from made_up import made_up_fit, survey_table
from scipy import stats

from bayeskrig._checks.findings import preferential_sampling
from bayeskrig._checks.omitted import added_slope

TRUTH = {"Intercept": 0, "partial_sill": 1.0, "nugget": 0.2, "range": 250.0}


def test_it_is_generalised_least_squares():
    table = survey_table().assign(value=lambda at: at.value / 2)
    values = TRUTH | {"time_range": 20.0, "group_variance[team]": 0.3}
    fit = made_up_fit("value ~ rain + (1 | team)", values, table=table, time="year")
    places, year, team = table[["x", "y"]].to_numpy(), table.year.to_numpy(), table.team.to_numpy()
    covariance = matern(places, places, 250) * np.exp(-3 * abs(year[:, None] - year) / 20)
    covariance += 0.3 * (team[:, None] == team) + 0.2 * np.eye(len(table))
    design = np.column_stack([np.ones(len(table)), table.rain, year - 2000])
    weighted = np.linalg.solve(covariance, design).T
    variances = np.linalg.inv(weighted @ design)
    slope = (variances @ weighted @ table.value)[-1]
    wanted = slope, 2 * stats.norm.sf(abs(slope) / variances[-1, -1] ** 0.5)
    assert added_slope(fit._record.posterior, year) == pytest.approx(wanted, rel=1e-3)
    assert added_slope(fit._record.posterior, 3 - 2 * table.rain.to_numpy()) is None


@pytest.fixture(scope="module")
def advice():
    """On 150 measurements, placed by a field of their own and by `strength` times the true one."""
    cells = np.random.default_rng(0).uniform(0, 1000, (1200, 2))
    root = np.linalg.cholesky(matern(cells, cells, 250) + 1e-8 * np.eye(len(cells)))

    def one(seed, strength, clustering):
        random = np.random.default_rng(seed)
        field, people = (root @ random.normal(size=(len(cells), 2))).T
        keys = strength * field + clustering * people + random.gumbel(size=len(cells))
        chosen = np.argsort(keys)[-150:]
        table = pd.DataFrame(cells[chosen], columns=["x", "y"])
        table["value"] = random.normal(field[chosen], 0.2**0.5)
        fit = made_up_fit("value ~ 1", TRUTH, table=table)
        return preferential_sampling(fit._record.posterior)[1] or ""

    return one


def test_clusters_that_ignore_the_field_seldom_alarm(advice):
    assert sum(bool(advice(seed, 0, 1.5)) for seed in range(40)) <= 4


@pytest.mark.parametrize(("strength", "side"), [(1.5, "high"), (-1.5, "low")])
def test_sites_that_follow_the_field_mostly_do(advice, strength, side):
    assert sum(f"too {side} where" in advice(seed, strength, 0) for seed in range(10)) >= 6


def test_it_needs_a_field_and_says_when_sites_are_even():
    x, y = 100.0 * np.indices((10, 5)).reshape(2, -1)
    for cov, wanted in (None, None), ("matern", "Sites are spread evenly, so they crowd nowhere."):
        fit = made_up_fit("positive ~ 1", table=survey_table().assign(x=x, y=y), cov=cov)
        assert preferential_sampling(fit._record.posterior) == (wanted and (wanted, None))
