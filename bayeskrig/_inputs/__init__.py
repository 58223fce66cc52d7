"""Tables, columns, coordinates, rasters and boundaries become checked arrays, once."""

from bayeskrig._inputs.formula.formula import Formula
from bayeskrig._inputs.grid import Grid
from bayeskrig._inputs.regions.reading import read_regions
from bayeskrig._inputs.space import Space
from bayeskrig._inputs.survey.prepare import prepare_survey
from bayeskrig._inputs.survey.survey import Survey
from bayeskrig._inputs.tables.reading import read_survey
from bayeskrig._inputs.targets.targets import Targets
from bayeskrig._inputs.targets.timeline import Timeline
from bayeskrig._inputs.targets.where import prepare_targets

__all__ = [
    "Formula",
    "Grid",
    "Space",
    "Survey",
    "Targets",
    "Timeline",
    "prepare_survey",
    "prepare_targets",
    "read_regions",
    "read_survey",
]
