"""Change of support: from the distribution of points to that of blocks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from bayeskrig._core.arguments import finite, number, one_of, whole_number
from bayeskrig._core.errors import InputError, warn
from bayeskrig.classical._blocks import block_offsets
from bayeskrig.classical._krige import as_model
from bayeskrig.classical._variogram import Variogram


def variance_ratio(variogram: Variogram, block: ArrayLike) -> float:
    """The variance of a block's mean over that of a point.

    `block` is the length of each side, such as `(100, 100)`, or an array of the block's points.
    A single length is a square. The nugget averages out over the block.
    """
    model = as_model(variogram)
    if not isinstance(model, Variogram) or not 0 < model.sill < np.inf:
        raise InputError("A variance ratio needs a bk.Variogram with a sill above 0.")
    sizes = finite("block", block)
    dimensions = 2 if np.ndim(block) == 0 else sizes.shape[-1]
    side = None if sizes.ndim == 2 else max(round(2500 ** (1 / dimensions)), 2)
    points = model._points(None, block_offsets(sizes, dimensions, model.range, side))
    return float(model._between(points, points).mean() / model.sill)


def correct_support(
    values: ArrayLike, ratio: float, method: str = "affine", *, weights: ArrayLike | None = None
) -> np.ndarray:
    """Point values, changed to have the same mean and `ratio` times the variance.

    Parameters
    ----------
    values, weights
        The point values, and their declustering weights if they have any.
    ratio
        Block variance over point variance, as from `variance_ratio`.
    method
        `"affine"` shrinks toward the mean and keeps the shape. `"lognormal"` gives `a · value^b`,
        which makes a skewed distribution more even. Its `b` is exact for lognormal values, so for
        others the variance is only near the one asked for.
    """
    values, weights = _sample(values, weights)
    ratio, mean = number("ratio", ratio, 0, 1), weights @ values
    if one_of("method", method, ("affine", "lognormal")) == "affine":
        return mean + np.sqrt(ratio) * (values - mean)
    if values.min() < 0:
        raise InputError("The lognormal correction needs values of 0 or more. Use 'affine'.")
    spread = weights @ (values / mean - 1) ** 2
    powers = (values / mean) ** np.sqrt(np.log1p(ratio * spread) / np.log1p(spread))
    return mean * powers / (weights @ powers)


class DiscreteGaussian:
    """The discrete Gaussian model of the distribution of block means.

    Point values are a function of a standard normal variable, expanded in Hermite polynomials.
    Blocks follow the same expansion with its `n`th coefficient shrunk by `rⁿ`.

    Parameters
    ----------
    values, weights, ratio
        As for `correct_support`.
    terms
        The highest degree of the polynomials.

    Attributes
    ----------
    coefficients
        Of the point values, on the orthonormal polynomials `Heₙ / √n!`. The first is the mean.
    support_coefficient
        The `r` that gives blocks their variance.

    Examples
    --------
    >>> values = np.random.default_rng(0).lognormal(size=1000)
    >>> DiscreteGaussian(values, ratio=0.5).above([1.0, 2.0])
    """

    def __init__(
        self, values: ArrayLike, ratio: float, *, terms: int = 60, weights: ArrayLike | None = None
    ) -> None:
        values, weights = _sample(values, weights)
        ratio, terms = number("ratio", ratio, 1e-9, 1), whole_number("terms", terms, 1, 1000)
        order = np.argsort(values)
        values, weights, mean = values[order], weights[order], weights @ values
        self._limits = values[0], values[-1]
        # The empirical anamorphosis is a staircase, whose coefficients are sums over its steps.
        steps = special.ndtri(np.cumsum(weights)[:-1].clip(1e-16, 1 - 1e-16))
        jumps = np.diff(values) * stats.norm.pdf(steps)
        higher = [jumps @ h / np.sqrt(n) for n, h in enumerate(_hermite(steps, terms), start=1)]
        self.coefficients = np.array([mean, *higher])

        wanted, degrees = ratio * (weights @ (values - mean) ** 2), np.arange(terms + 1)

        def excess(r: float) -> float:
            return np.sum((self.coefficients * r**degrees)[1:] ** 2) - wanted

        if excess(1.0) < -0.02 * wanted:
            warn(f"{terms} terms miss {-excess(1.0) / wanted:.0%} of the variance. Raise terms=.")
        self.support_coefficient = 1.0 if excess(1.0) <= 0 else optimize.brentq(excess, 0, 1)
        self._block = self.coefficients * self.support_coefficient**degrees

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        """The block value below which this share of blocks lies."""
        levels = finite("probability", probability)
        if ((levels < 0) | (levels > 1)).any():
            raise InputError("A probability must be from 0 to 1.")
        values, shares = self._distribution()
        middles = np.cumsum(shares) - shares / 2
        return np.interp(levels, middles, values).reshape(np.shape(probability))

    def above(self, cutoffs: ArrayLike) -> pd.DataFrame:
        """For each cut-off: the `share` of blocks above it, their `mean`, and the two's product."""
        levels = finite("cutoffs", cutoffs).ravel()
        values, shares = self._distribution()
        first = np.searchsorted(values, levels, side="right")
        share, quantity = (
            np.append(np.cumsum(each[::-1])[::-1], 0.0)[first] for each in (shares, shares * values)
        )
        index = pd.Index(levels, name="cutoff")
        table = pd.DataFrame({"share": share, "quantity": quantity}, index)
        return table.assign(mean=table["quantity"] / table["share"])[["share", "mean", "quantity"]]

    def _distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """Block values in order, with their shares. Sorting irons out the series' ripples."""
        normal = np.linspace(-6, 6, 120_001)
        polynomials = zip(self._block, _hermite(normal, len(self._block)), strict=True)
        values = np.clip(sum(c * polynomial for c, polynomial in polynomials), *self._limits)
        order = np.argsort(values)
        return values[order], special.softmax(-(normal**2) / 2)[order]


def _hermite(normal: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """The first `count` orthonormal Hermite polynomials, by a recursion that does not overflow."""
    previous, current = np.zeros_like(normal), np.ones_like(normal)
    for n in range(count):
        yield current
        previous, current = current, (normal * current - np.sqrt(n) * previous) / np.sqrt(n + 1)


def _sample(values: ArrayLike, weights: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The values, and weights that sum to one."""
    values = finite("values", values).ravel()
    weights = np.ones(len(values)) if weights is None else finite("weights", weights).ravel()
    if weights.shape != values.shape or (weights < 0).any():
        raise InputError("weights= must have a number of at least 0 for each value.")
    if len(np.unique(values[weights > 0])) < 2:
        raise InputError("A change of support needs at least two different values.")
    return values, weights / weights.sum()
