"""`SpatialField`: the field of `fit`, as a part of anyone's PyMC model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy import special

from bayeskrig._api.result import Fit
from bayeskrig._api.specification import specify
from bayeskrig._core.errors import InputError, gathered, warn
from bayeskrig._core.math import Number
from bayeskrig._core.progress import single_threaded
from bayeskrig._field.families import Family, as_family
from bayeskrig._inference.field import site_effects
from bayeskrig._inference.own_model import prepare
from bayeskrig._inference.plan import Plan, Settings
from bayeskrig._inference.record import Record
from bayeskrig._inference.statements import shared
from bayeskrig._inference.variables import scalar_variables
from bayeskrig._inputs import read_survey
from bayeskrig._inputs.formula.parsing import quote
from bayeskrig._inputs.wording import listed
from bayeskrig._model.layout import SAMPLE, latent_dataset, posterior_dataset
from bayeskrig._model.likelihoods import Normal
from bayeskrig._model.model import Model
from bayeskrig._model.priors.distribution import Prior
from bayeskrig._model.terms import Field


class SpatialField:
    """A Gaussian field with a nugget and a mean of 0, for a PyMC model of your own.

    Make it inside `with pm.Model():`. For the name `"field"`, the posterior holds `field_range`,
    `field_partial_sill`, `field_nugget`, and each site's value as `field`.

    Parameters
    ----------
    name
        What its variables' names start with. Each field of a model needs its own.
    data
        A table with coordinates, as for `fit`. Rows at one place share a value.
    cov, coords, crs, neighbors
        As for `fit`.
    priors
        As for `fit`, for the variogram's parameters. The defaults suit a logit or log scale.
    pilot
        A rough `Fit` of the same sites. It changes the speed, and never the posterior.

    Attributes
    ----------
    values
        One for each row of `data`, with the site's nugget term.

    Examples
    --------
    >>> import pymc as pm
    >>> survey = bk.example_survey().survey
    >>> with pm.Model():
    ...     field = bk.SpatialField("field", survey)
    ...     logit = pm.Normal("level", 0, 3) + field.values
    ...     seen = pm.Binomial("seen", survey.examined, logit_p=logit, observed=survey.positive)
    """

    def __init__(
        self,
        name: str,
        data: object,
        *,
        cov: object = "matern",
        priors: Mapping[str, object] | None = None,
        coords: Sequence[str] | None = None,
        crs: object = None,
        neighbors: int | str | None = None,
        pilot: Fit | None = None,
    ) -> None:
        owner = _owner(name)
        if not isinstance(pilot, Fit | None):
            raise InputError(f"pilot= must be what bk.fit returns, not {type(pilot).__name__}.")
        options = {"coords": coords, "crs": crs, "neighbors": neighbors}
        self._model = _field_alone(name, data, as_family(cov), priors, **options)
        [outcome] = self._model.outcomes
        plan, survey = Plan(outcome), outcome.survey
        with single_threaded():
            table, stretch = prepare(plan, None if pilot is None else pilot._record)

        # The labels and the dimensions tell this field's draws from any other's.
        self._name = owner.name_for(name)
        self._sites = [" ".join(f"{at:.10g}" for at in site) for site in survey.coordinates]
        self._dimension = f"{self._name}_{outcome.covariance.family}".replace("/", " ")
        owner.add_coords(
            {f"{self._name}_site": self._sites, self._dimension: range(plan.field_size)}
        )
        values = scalar_variables(outcome, f"{name}_")
        if owner.name_for(f"{name}_partial_sill") not in owner.root.named_vars:
            pm.Deterministic(f"{name}_partial_sill", values["partial_sill"])
        none = shared("no_effects", np.zeros(plan.design.shape[1]))
        effects = site_effects(table, values, none, None, f"{name}_z", self._dimension, stretch)
        effects = pm.Deterministic(name, effects[np.argsort(plan.order)], dims=f"{self._name}_site")
        self.values: Number = effects[survey.site]

    def __repr__(self) -> str:
        family = self._model.outcomes[0].covariance.family
        return f"<SpatialField {self._name!r}: {family} at {len(self._sites):,} sites>"

    def predict(self, idata: xr.DataTree, where: object = None, **options: Any) -> xr.Dataset:
        """The field's map or its values at points, from `pm.sample`'s result, as `Fit.predict`."""
        return self._fit(idata).predict(where, **options)

    def simulate(self, idata: xr.DataTree, where: object = None, **options: Any) -> xr.DataArray:
        """Joint draws of the field, as `Fit.simulate`. The seed is 0 unless one is given.

        The coordinate `sample` says which posterior draw, counted chain after chain, each is from.
        """
        drawn = self._fit(idata).simulate(where, **options)
        count, posterior = drawn.sizes["draw"], _posterior(idata)
        samples = np.arange(count) * posterior.sizes["chain"] * posterior.sizes["draw"] // count
        return drawn.assign_coords(sample=("draw", samples))

    def _fit(self, idata: xr.DataTree) -> Fit:
        [outcome], given = self._model.outcomes, _posterior(idata)
        self._check(given)
        effects = given[self._name].transpose(*SAMPLE, ...).to_numpy()
        columns = [
            given[f"{self._name}_{name}"].transpose(*SAMPLE).to_numpy()
            if isinstance(prior, Prior)
            else np.full(effects.shape[:2], prior)
            for name, prior in (outcome.priors.scalars | outcome.priors.effects).items()
        ]
        posterior = posterior_dataset(self._model, np.stack(columns, axis=-1))
        latent = latent_dataset(self._model, posterior, [{Field.name: effects}])
        tree = xr.DataTree.from_dict({"posterior": posterior, "latent": latent})
        return Fit(Record(self._model, Settings(None, len(effects), 0, True), tree))

    def _check(self, posterior: xr.Dataset) -> None:
        name, free = self._name, self._model.outcomes[0].priors.free
        steps, fix = posterior.get(f"{name}_z"), "Give what pm.sample() returned for its own model."
        if lacking := [
            at for at in (name, *(f"{name}_{key}" for key in free)) if at not in posterior
        ]:
            raise InputError(
                f"These draws lack {listed(lacking)}, so they are from another model. {fix}"
            )
        if posterior[name].coords.get(f"{name}_site", np.array([])).data.tolist() != self._sites:
            raise InputError(
                f"These draws are from another model: {name!r} is at other sites. {fix}"
            )
        if steps is not None and self._dimension not in steps.dims:
            raise InputError(f"These draws are from another model: {name!r} has another cov. {fix}")


def _owner(name: str) -> pm.Model:
    if not isinstance(name, str) or not name:
        raise InputError('A field needs a name first, as in bk.SpatialField("field", table).')
    try:
        model = pm.modelcontext(None)
    except TypeError:
        raise InputError(
            "There is no model on the stack. Make a SpatialField inside `with pm.Model():`."
        ) from None
    if model.name_for(name) in model.root.named_vars:
        raise InputError(f"The model has a variable {name!r} already. Give the field another name.")
    return model


def _posterior(idata: xr.DataTree | xr.Dataset) -> xr.Dataset:
    if isinstance(idata, xr.DataTree):
        idata = idata.children.get("posterior", idata).to_dataset()
    if not isinstance(idata, xr.Dataset) or not set(SAMPLE) <= set(idata.dims):
        raise InputError("Give the draws first, as in field.predict(pm.sample(), where).")
    return idata


def _field_alone(
    name: str, data: object, family: Family, priors: Mapping[str, object] | None, **options: Any
) -> Model:
    """The model of a field and nothing else, with made-up measurements that set a scale of 1."""
    if isinstance(priors, Mapping) and (others := {"Intercept", "coefficients"} & {*priors}):
        raise InputError(f"A field has no {listed(others)}. Write those in your own model.")
    table, response = read_survey(data), f"the field {name}"
    scores = special.ndtri(np.arange(1, len(table) + 1) / (len(table) + 1))
    terms = [*family.varying, *(part.by for part in family._parts)]
    right = " + ".join(quote(term) for term in terms if term not in (None, "position")) or "1"
    with gathered() as warnings:
        model, _ = specify(
            table.assign(**{response: scores / (scores.std() or 1)}),
            f"{quote(response)} ~ {right}",
            likelihood=Normal(error=1.0),
            cov=family,
            priors=priors,
            **options,
        )
    [outcome] = model.outcomes
    if outcome.survey.areas is not None:
        raise InputError("A field has values at points. Give table.set_geometry(table.centroid).")
    if len(left_out := outcome.survey.left_out):
        raise InputError(
            f"A field needs a value for every row, and rows {listed(left_out.index)} have "
            f"{listed(left_out['reason'].unique())}. Drop them from the table first."
        )
    for warning in warnings:
        warn(warning)
    fixed = dataclasses.replace(outcome.priors, effects=dict.fromkeys(outcome.priors.effects, 0.0))
    return Model((dataclasses.replace(outcome, priors=fixed),))
