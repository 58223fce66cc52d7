"""A checked survey: everything a model needs, as arrays."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.errors import InputError
from bayeskrig._inputs.areas.parts import Areas
from bayeskrig._inputs.coordinates.checks import number_sites
from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.formula.special_terms import Columns
from bayeskrig._inputs.names import column_of
from bayeskrig._inputs.rasters.sources import Source
from bayeskrig._inputs.regions.zones import Zones
from bayeskrig._inputs.rounds import Rounds
from bayeskrig._inputs.space import Space
from bayeskrig._inputs.survey.sampling import SurveyDesign
from bayeskrig._inputs.tables.missing import Missing
from bayeskrig._inputs.tables.storage import load_frame, store_frame
from bayeskrig._inputs.tables.values import as_numbers
from bayeskrig._inputs.wording import counted

# Arrays with an entry for each row. `take` and storage follow this list.
_BY_ROW = (
    *("site", "response", "trials", "exposure", "design", "rows", "weights"),
    *("lower_limit", "upper_limit"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Rows at sites. `site` indexes `coordinates`; `rows` indexes the table as it was read.

    Where the field changes with time, a site is a location at one time.
    """

    space: Space
    coordinates: np.ndarray
    site: np.ndarray
    response: np.ndarray
    trials: np.ndarray | None
    exposure: np.ndarray | None
    kind: str
    design: np.ndarray
    formula: Formula
    table: pd.DataFrame
    rows: np.ndarray
    left_out: pd.DataFrame
    notes: tuple[str, ...]
    rasters: dict[str, Source]
    #: The polygon layers that supplied variables.
    zones: dict[str, Zones] = field(default_factory=dict)
    #: The parts of the rows that are polygons, if any are.
    areas: Areas | None = None
    #: Each site's time, where some sites are another outcome's and so have no row to say it.
    site_times: np.ndarray | None = None
    missing: Missing = field(default_factory=Missing)
    #: How many rows the user was told look like copies of others. It is not stored.
    copies: int = 0
    survey_design: SurveyDesign | None = None
    #: How many times each row counts in the likelihood, if that is not once for all.
    weights: np.ndarray | None = None
    #: Whether it is for a continuous field, so that every place needs coordinates.
    continuous: bool = True
    #: If not, a location is the polygon that rows name, or where they name none, a row.
    has_sites: bool = True
    rounds: Rounds | None = None
    #: If any row is censored, each row's detection limits. A censored row's response is its limit.
    lower_limit: np.ndarray | None = None
    upper_limit: np.ndarray | None = None

    @property
    def censored(self) -> bool:
        return self.lower_limit is not None

    @property
    def sides(self) -> np.ndarray:
        """-1 for a row that is below its limit, 1 for one above, and else 0."""
        if self.lower_limit is None or self.upper_limit is None:
            return np.zeros(len(self.site))
        return 1.0 * (self.response >= self.upper_limit) - (self.response <= self.lower_limit)

    @cached_property
    def positions(self) -> np.ndarray:
        return self.space.positions(self.coordinates)

    @cached_property
    def footprint(self) -> np.ndarray:
        """The sites' coordinates, then those of any polygons' further parts."""
        if self.areas is None:
            return self.coordinates
        return np.vstack([self.coordinates, self.areas.lay_out(self.site)[0]])

    @property
    def is_point(self) -> np.ndarray:
        """Which rows are not polygons."""
        return ~np.isin(np.arange(len(self.site)), self.areas.rows if self.areas else [])

    @cached_property
    def first_rows(self) -> np.ndarray:
        """One row of each site."""
        first = np.zeros(len(self.coordinates), np.int64)
        first[self.site[::-1]] = np.arange(len(self.site))[::-1]
        return first

    @cached_property
    def site_design(self) -> np.ndarray:
        """One row of the design for each of the `footprint`."""
        rows = np.resize(self.first_rows, len(self.footprint))
        if self.areas is not None:
            rows[self.areas.lay_out(self.site)[1]] = self.areas.rows[:, None]
        design = self.design[rows]
        if self.site_times is not None:
            design[:, -1] = self.site_times
        return design

    @cached_property
    def last_time(self) -> float:
        return float(self.site_design[:, -1].max())

    @property
    def sizes(self) -> np.ndarray:
        """What each response is divided by to give a prevalence, a rate or a plain value."""
        sizes = self.exposure if self.trials is None else self.trials
        return np.ones(len(self.site)) if sizes is None else sizes

    @property
    def row_weights(self) -> np.ndarray:
        return np.ones(len(self.site)) if self.weights is None else self.weights

    @cached_property
    def location(self) -> np.ndarray:
        """Each site's number among the distinct locations."""
        if self.formula.time is None and self.has_sites:
            return np.arange(len(self.coordinates))
        return number_sites(self.coordinates, self.space.geographic)[0]

    @cached_property
    def columns(self) -> Columns:
        return self.formula.split(self.design)

    def column(self, name: str) -> np.ndarray:
        """A column of the table, as numbers."""
        return as_numbers(column_of(self.table, name, "the model")).to_numpy()

    @property
    def terms(self) -> tuple[str, ...]:
        return self.formula.terms

    @property
    def intercept(self) -> bool:
        return self.formula.intercept

    @property
    def whereabouts(self) -> str:
        """Where the rows are, in words that follow their number."""
        count = int(self.location.max()) + 1
        if self.has_sites:
            return f" at {counted(count, 'site')}"
        return f" in {counted(count, 'polygon')}" * bool(self.space.names)

    def __repr__(self) -> str:
        size = f"{len(self.site):,} rows at {len(self.coordinates):,} sites"
        return f"<Survey: {self.formula.text}, {self.kind}, {size}>"

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in _BY_ROW if getattr(self, name) is not None}

    def take(self, rows: np.ndarray | slice | Sequence[int]) -> "Survey":
        """Some of the rows, by position or mask, in the same space and with the same encoding."""
        rows = np.arange(len(self.site))[rows]
        arrays: dict[str, Any] = {name: values[rows] for name, values in self._arrays().items()}
        arrays["site"], kept = pd.factorize(arrays["site"])
        arrays |= {"areas": self.areas and self.areas.take(rows), "site_times": None}
        return replace(
            self, **arrays, coordinates=self.coordinates[kept], table=self.table.iloc[rows]
        )

    def to_dataset(self) -> xr.Dataset:
        """The survey as numbers and JSON, which netCDF stores exactly."""
        variables: dict[str, object] = {
            name: (("row", "design_column")[: values.ndim], values)
            for name, values in self._arrays().items()
            if values.size
        }
        description = {
            "arrays": list(variables),
            "space": asdict(self.space),
            "kind": self.kind,
            "notes": self.notes,
            "continuous": self.continuous,
            "has_sites": self.has_sites,
            "missing": vars(self.missing),
            "rasters": {name: at.stored(name, variables) for name, at in self.rasters.items()},
            "zones": {
                name: store_frame(at.table, "zones", variables) for name, at in self.zones.items()
            },
            "table": store_frame(self.table, "table", variables),
            "left_out": store_frame(self.left_out, "left_out", variables),
        }
        description |= {"survey_design": vars(self.survey_design)} if self.survey_design else {}
        description |= {"rounds": self.rounds.stored(variables)} if self.rounds else {}
        variables["site_coordinates"] = (("location", "axis"), self.coordinates)
        variables |= self.areas.variables() if self.areas else {}
        if self.site_times is not None:
            variables["site_times"] = ("location", self.site_times)
        attrs = {"survey": json.dumps(description), "formula": self.formula.to_json()}
        return xr.Dataset(variables, attrs=attrs)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Survey":
        try:
            stored = json.loads(dataset.attrs["survey"])
            space = stored["space"] | {k: tuple(stored["space"][k]) for k in ("names", "origin")}
            arrays: dict[str, Any] = dict.fromkeys(_BY_ROW)
            arrays["design"] = np.empty((dataset.sizes["row"], 0))
            arrays |= {name: np.array(dataset[name]) for name in stored["arrays"]}
            if "survey_design" in stored:
                arrays["survey_design"] = SurveyDesign(**stored["survey_design"])
            if "rounds" in stored:
                arrays["rounds"] = Rounds.restore(stored["rounds"], dataset)
            return cls(
                space=Space(**space),
                coordinates=np.array(dataset["site_coordinates"]),
                kind=stored["kind"],
                formula=Formula.from_json(dataset.attrs["formula"]),
                table=load_frame(stored["table"], dataset),
                left_out=load_frame(stored["left_out"], dataset),
                notes=tuple(stored["notes"]),
                rasters={
                    name: Source.restore(at, dataset) for name, at in stored["rasters"].items()
                },
                zones={
                    name: Zones(load_frame(at, dataset))
                    for name, at in stored.get("zones", {}).items()
                },
                areas=Areas.restore(dataset),
                site_times=np.array(dataset["site_times"]) if "site_times" in dataset else None,
                missing=Missing(**stored.get("missing", {})),
                continuous=stored.get("continuous", True),
                has_sites=stored.get("has_sites", True),
                **arrays,
            )
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"The survey stored with this fit is damaged ({error!r}).") from None
