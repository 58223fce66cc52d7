"""The calibration study: that it leaves nothing out, its arithmetic, and a small form of it."""

import calibration
import calibration_cases as study
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from calibration_cases import CASES, MAPPED, PLANTED, RANKS
from scipy import special
from truths import assert_covers, coverage

from bayeskrig._api.specification import specify
from bayeskrig._core.parts import descendants
from bayeskrig._field.families import Borrowed, Family
from bayeskrig._model.likelihoods import Likelihood
from bayeskrig._model.likelihoods.inflation import ZeroInflated
from bayeskrig._model.likelihoods.serology import AtAge
from bayeskrig._model.terms import Effects, Function, Term

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")

SOUND = [case for case in CASES if case != PLANTED]
AREAS, CHEAP = "Binomial; polygons and points", "Pools, cloglog; spherical"


def test_every_likelihood_term_and_family_has_a_case():
    used = set()
    for case in SOUND:
        arguments = study.simulated(case, 0).arguments()
        for outcome in specify(**arguments)[0].outcomes:
            family = outcome.covariance.family
            used |= {*map(type, [outcome.likelihood, *outcome.terms, family, *family._parts])}
    kinds = {kind for base in (Likelihood, Term, Family) for kind in descendants(base)}
    homes = "bayeskrig._model.", "bayeskrig._field."
    built_in = {kind for kind in kinds if kind.__module__.startswith(homes)}
    # Three bases, a family whose formula is the user's, and a likelihood that is never fitted.
    assert built_in - used == {ZeroInflated, Effects, Function, Borrowed, AtAge}


@pytest.fixture(scope="module")
def fits():
    """One replicate of every case, and more of two."""
    counts = dict.fromkeys(SOUND, 1) | {AREAS: 4, CHEAP: 12}
    return {case: [study.fitted(case, at) for at in range(count)] for case, count in counts.items()}


@pytest.fixture(scope="module")
def shares(fits):
    """Each rank as a share, by quantity, with all parameters as one."""
    ranks = pd.concat(pd.Series(study.ranks(*pair)) for each in fits.values() for pair in each)
    return (ranks.rename(lambda name: name if name in MAPPED else "parameters") + 0.5) / RANKS


def assert_uniform(shares):
    """Each bound is about three standard errors of 32 independent ranks."""
    assert abs(shares - 0.5).mean() < 0.25 + 0.07, "too narrow"
    assert (abs(shares - 0.5) > 0.475).mean() < 0.2, "too narrow"
    assert abs(shares - 0.5).mean() > 0.25 - 0.07, "too wide"
    assert abs(shares.mean() - 0.5) < 0.15, "biased"


@pytest.mark.parametrize("quantity", ["parameters", *MAPPED])
def test_truths_rank_uniformly_and_would_not_after_a_gross_break(shares, quantity):
    assert_uniform(shares[quantity])
    for width, message in {0.5: "too narrow", 2: "too wide"}.items():
        with pytest.raises(AssertionError, match=message):
            assert_uniform(special.ndtr(special.ndtri(shares[quantity]) / width))


def test_maps_from_polygons_cover_neither_too_little_nor_too_much(fits):
    """Over several surfaces, since one may lie wholly inside a right posterior's intervals."""
    maps, truths = [], []
    for world, fit in fits[AREAS]:
        cells = world.points[world.points["cell"]][::3]
        maps.append(fit.predict(cells, target="surface", scale="link"))
        truths.extend(world.surface[cells.index])
    assert_covers(maps := xr.concat(maps, "point"), truths, least=0.88)
    assert coverage(maps, truths) < 0.995


def test_p_values_and_bands_have_their_stated_level():
    counts = np.random.default_rng(0).multinomial(60, [1 / RANKS] * RANKS, 20_000).cumsum(axis=1)
    counts = np.pad(counts, [(0, 0), (1, 0)])
    rarest = calibration.rarity(counts, 60).min(axis=1)
    for least in (0.002, 0.02, 0.2):
        chance = calibration.chance_of_reaching(least, 60)
        assert chance == pytest.approx((rarest <= least).mean(), abs=4 * (chance / 20_000) ** 0.5)
    low, high = calibration.band(60, 0.05)
    assert ((counts < low) | (counts > high)).any(axis=1).mean() == pytest.approx(0.05, abs=0.01)


def test_a_stopped_study_goes_on_and_passes_only_if_the_bug_alone_is_caught(tmp_path, monkeypatch):
    calls, path = [], tmp_path / "ranks.csv"

    def replicate(case, number):
        calls.append((case, number))
        return dict.fromkeys(MAPPED, number // (2 if case == PLANTED else 1))

    monkeypatch.setattr(calibration, "replicate", replicate)
    for count in (10, RANKS):
        cases = dict.fromkeys([CHEAP, PLANTED], study.Case([], replicates=count))
        monkeypatch.setattr(calibration, "CASES", cases)
        # The first ten ranks of the sound case are all low.
        assert calibration.main(path) == (count < RANKS)
    plt.close("all")
    assert len(calls) == len(set(calls)) == 2 * RANKS
