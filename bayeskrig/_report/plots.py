"""`fit.plot`: the figures of a fit."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, wraps
from typing import Any, Concatenate

from matplotlib.figure import Figure
from pandas import DataFrame

from bayeskrig._checks.figures import draw_calibration, draw_residuals
from bayeskrig._checks.residuals import Residuals
from bayeskrig._core.arguments import probability
from bayeskrig._core.conflicts import VARIOGRAM
from bayeskrig._core.errors import InputError
from bayeskrig._figures.direct import draw_direct
from bayeskrig._figures.districts import Districts, draw_districts, draw_ranking
from bayeskrig._figures.effects import Curve, EffectSizes, has_effects, smooths
from bayeskrig._figures.maps import chosen_layers, draw_data, draw_map
from bayeskrig._figures.outcomes import own_options, own_result
from bayeskrig._figures.panels import AxesLike, Sheet, Width
from bayeskrig._figures.parameters import draw_effects, draw_priors
from bayeskrig._figures.plans import draw_plan
from bayeskrig._figures.scene import Scene
from bayeskrig._figures.variogram import draw_variogram
from bayeskrig._inference.record import Fitted
from bayeskrig._inputs.accepted import Polygons, Where


def _for_each_outcome[**Options](
    method: Callable[Concatenate["Plots", Options], Figure],
) -> Callable[Concatenate["Plots", Options], Figure]:
    """A figure of one outcome is drawn for each of several, one above another."""

    @wraps(method)
    def draw(plots: "Plots", /, *given: object, **options: Any) -> Figure:
        sheet = Sheet.of(options.pop("ax", None), options.pop("width", None))
        each, parts = plots._fit._each, dict[str, Callable[..., Figure]]()
        if method.__name__ == "effects":  # an outcome with no covariates has none to draw
            each = [one for one in each if has_effects(one._record.outcome)] or each
        for one in each:
            own = own_options(one._record, options) if plots._fit._record.shown[1:] else options
            own = {name: own_result(one._record, value) for name, value in own.items()}
            results = (own_result(one._record, value) for value in given)
            parts[one._record.names[0]] = partial(method, Plots(one), *results, **own)
        return sheet.one_above_another(parts) if each[1:] else parts.popitem()[1](ax=sheet)

    return draw


class Plots:
    """The figures of a fit. Each method returns its Matplotlib figure.

    Every one takes `width`, the size to print at: `"single"` (85 mm), `"double"` (175 mm) or a
    number of millimetres. Or it draws on your own `ax`: one for each panel, or one to divide among
    them. Several outcomes are drawn one above another.

    Examples
    --------
    >>> fit.plot.map(boundary, thresholds=[0.2], width="double").savefig("map.pdf")
    """

    def __init__(self, fit: Fitted) -> None:
        self._fit = fit

    def __repr__(self) -> str:
        methods = (f"{name}()" for name in vars(Plots) if not name.startswith("_"))
        return f"<Figures of a fit: {', '.join(methods)}>"

    @_for_each_outcome
    def data(
        self, boundary: Polygons | None = None, *, ax: AxesLike = None, width: Width = None
    ) -> Figure:
        """The sites, coloured by what was observed and sized by the number examined.

        Parameters
        ----------
        boundary
            Polygons to outline, in any CRS.
        """
        scene = Scene.of(self._fit._record.survey, None, boundary)
        return draw_data(scene, self._fit._record.posterior, Sheet.of(ax, width))

    @_for_each_outcome
    def map(
        self,
        where: Where = None,
        *,
        layers: str | Sequence[str] | None = None,
        boundary: Polygons | None = None,
        sites: bool = True,
        hatch: bool = True,
        ax: AxesLike = None,
        width: Width = None,
        **options: Any,
    ) -> Figure:
        """The prediction, its uncertainty and each threshold's exceedance, side by side.

        Parameters
        ----------
        where
            As for `predict`; or a result of `predict` or `predict_coefficient`, which is drawn as
            it is. Several times are drawn side by side, on one scale.
        layers
            Any of `"prediction"`, `"uncertainty"` (the posterior standard deviation),
            `"exceedance"`, `"lower"` and `"upper"`. By default the first two, and exceedance if
            there are thresholds.
        boundary
            Polygons to outline. By default `where`, if that is a boundary.
        sites
            Whether to mark the surveyed sites.
        hatch
            Whether to hatch the cells, or cross the points, where the data say little: where the
            surface's remaining variance is over two thirds of its variance between the sites.
        ax
            Axes, one for each panel. With fewer and no `layers`, the first panels are drawn.
        **options
            `thresholds`, `resolution`, `covariates` and the other arguments of `predict`.
        """
        sheet, scene = Sheet.of(ax, width), Scene.predicted(self._fit, where, boundary, options)
        shown = chosen_layers(scene.estimates(self._fit, hatch), layers, sheet)
        return draw_map(scene, shown, sites, sheet)

    @_for_each_outcome
    def districts(
        self,
        regions: Polygons,
        *,
        layers: str | Sequence[str] | None = None,
        sites: bool = False,
        ax: AxesLike = None,
        width: Width = None,
        **options: Any,
    ) -> Figure:
        """Each region's estimate, uncertainty, exceedance and class. One with none is hatched.

        Parameters
        ----------
        regions
            A result of `aggregate`, or polygons to aggregate over.
        layers, sites, ax
            As for `map`. With classes, there is also the layer `"class"`.
        **options
            `population`, `by`, `thresholds` and the other arguments of `aggregate`.
        """
        districts = Districts.of(self._fit, regions, options)
        return draw_districts(self._fit, districts, layers, sites, Sheet.of(ax, width))

    @_for_each_outcome
    def ranking(
        self,
        regions: Polygons,
        *,
        top: int | None = None,
        ax: AxesLike = None,
        width: Width = None,
        **options: Any,
    ) -> Figure:
        """The regions' intervals from the highest estimate down, against the thresholds.

        Parameters
        ----------
        regions, **options
            As for `districts`.
        top
            How many regions to show. By default all; past 120, ranks stand in for names.
        """
        return draw_ranking(Districts.of(self._fit, regions, options), top, Sheet.of(ax, width))

    def direct(
        self,
        regions: Polygons,
        direct: DataFrame,
        *,
        ax: AxesLike = None,
        width: Width = None,
        **options: Any,
    ) -> Figure:
        """Each region's estimate against its direct one, with both intervals.

        A model pulls noisy estimates towards the middle, so the points lie flatter than the
        diagonal. If most lie to one side of it, the model has missed part of the design.

        Parameters
        ----------
        regions, **options
            As for `districts`.
        direct
            The table of `bk.direct`, by the same regions.
        """
        if self._fit._record.shown[1:]:
            raise InputError("Direct estimates are of one outcome. Use fit[name].plot.direct.")
        return draw_direct(Districts.of(self._fit, regions, options), direct, Sheet.of(ax, width))

    def survey_plan(self, plan: DataFrame, *, ax: AxesLike = None, width: Width = None) -> Figure:
        """The share of regions put right by each design, with two Monte Carlo errors either way.

        Parameters
        ----------
        plan
            The table of `plan_survey`.
        """
        return draw_plan(plan, Sheet.of(ax, width))

    @_for_each_outcome
    def variogram(
        self,
        *,
        cutoff: float | None = None,
        interval: float = 0.95,
        ax: AxesLike = None,
        width: Width = None,
    ) -> Figure:
        """The posterior variogram and its band, over the empirical variogram of the residuals.

        For counts, open circles are those of the sites' empirical logits or log rates. Filled
        ones have the sampling noise taken off, and compare with the band. An anisotropic field has
        a panel for each of its axes.

        Parameters
        ----------
        cutoff
            The longest distance. By default one and a half ranges, within a fifth to a half of
            the survey's extent.
        interval
            The probability inside the band, at each distance.
        """
        posterior, interval = self._fit._record.posterior, probability("interval", interval)
        posterior.outcome.need_field(VARIOGRAM)
        return draw_variogram(
            posterior, cutoff, interval, self._fit._seed(None), Sheet.of(ax, width)
        )

    @_for_each_outcome
    def calibration(self, *, ax: AxesLike = None, width: Width = None) -> Figure:
        """Each site against its prediction from the others, and whether the intervals are honest.

        On the right, a curve that rises and then falls below the band means intervals that are
        too narrow, and one that stays to one side means bias.
        """
        table = Residuals.each(self._fit._record, self._fit._seed(None))[0].table
        return draw_calibration(self._fit._record.posterior, {"sites": table}, Sheet.of(ax, width))

    @_for_each_outcome
    def residuals(self, *, ax: AxesLike = None, width: Width = None) -> Figure:
        """A map of the leave-one-out residuals, and their variogram in an envelope of shuffles.

        Points below the envelope are correlation that the model missed. Points above it at short
        distances are usual, since neighbours predict one another.
        """
        return draw_residuals(
            Residuals.each(self._fit._record, self._fit._seed(None))[0], Sheet.of(ax, width)
        )

    def priors(
        self,
        parameters: str | Sequence[str] | None = None,
        *,
        ax: AxesLike = None,
        width: Width = None,
    ) -> Figure:
        """Each parameter's prior beside its posterior. Where they agree, the data said little.

        Parameters
        ----------
        parameters
            Names from `fit.priors`. By default, all that are not fixed.
        """
        return draw_priors(self._fit._record, parameters, Sheet.of(ax, width))

    @_for_each_outcome
    def effects(
        self,
        *,
        per: Mapping[str, float] | None = None,
        interval: float = 0.95,
        ax: AxesLike = None,
        width: Width = None,
    ) -> Figure:
        """The covariates' odds ratios, rate ratios or coefficients, with their intervals.

        Each `s(x)` has a panel of its own, with its band and a mark at each surveyed value.

        Parameters
        ----------
        per
            The rise in a term that its effect is for, in its own units: `{"elevation": 100}`.
            By default, the power of ten nearest to the term's standard deviation.
        interval
            The probability inside each interval.
        """
        posterior, interval = self._fit._record.posterior, probability("interval", interval)
        curves = [Curve.of(posterior, term, interval) for term in smooths(posterior.outcome)]
        return draw_effects(
            EffectSizes.of(posterior, interval, per), curves, interval, Sheet.of(ax, width)
        )
