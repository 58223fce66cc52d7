"""The interactive map: one page that holds its own data and script, and so works offline."""

import base64
import dataclasses
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from markupsafe import Markup, escape
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from bayeskrig._core.files import replacing
from bayeskrig._figures.information import EXPLANATION
from bayeskrig._figures.layers import Estimates, Layer
from bayeskrig._figures.maps import observed_layer
from bayeskrig._figures.scene import Scene, rings
from bayeskrig._figures.sites import Sites
from bayeskrig._figures.units import percentage, plain
from bayeskrig._inputs.space import is_geographic
from bayeskrig._report.blocks import render
from bayeskrig._report.findings import Findings
from bayeskrig._report.regions import district_columns
from bayeskrig._report.tiles import lattice

_MOST_CELLS, _MOST_POINTS = 250_000, 50_000
_SEVERAL = (
    '<!doctype html><meta charset="utf-8"><title>Maps</title><body style="font-family: sans-serif">'
)


class Explorer:
    """An interactive map. A notebook shows it, and `save` writes it as one HTML file."""

    def __init__(self, each: Sequence[Findings], tiles: dict[str, object] | None = None) -> None:
        pages = {}
        for findings in each:
            # Without a scene, building one raises the error that says why.
            contents = _contents(findings, findings.scene or Scene.of(findings.survey), tiles)
            page = render("explorer.html", map=contents, explanation=EXPLANATION)
            pages[findings.fit._record.names[0]] = str(page)
        # Tile servers ask which site is calling, and a frame with no origin does not say.
        allowed = "allow-scripts" + " allow-same-origin" * bool(tiles)
        frames = [f"<h2>{escape(name)}</h2>{_framed(at, allowed)}" for name, at in pages.items()]
        self._shown = "".join(frames) if each[1:] else _framed(str(page), allowed)
        self._page = _SEVERAL + self._shown if each[1:] else str(page)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the map as a page, and return its path. Only a street map needs the web."""
        with replacing(path) as scratch:
            scratch.write_text(self._page, encoding="utf-8")
        return Path(path).expanduser()

    def __repr__(self) -> str:
        return '<Interactive map: show it in a notebook, or .save("map.html")>'

    def _repr_html_(self) -> str:
        return self._shown


def _framed(page: str, allowed: str) -> str:
    frame = Markup(
        '<iframe title="Interactive map" sandbox="{}" srcdoc="{}" '
        'style="width: 100%; height: 600px; border: 1px solid #ccc"></iframe>'
    )
    return str(frame.format(allowed, page))


def _contents(
    findings: Findings, scene: Scene, tiles: dict[str, object] | None
) -> dict[str, object]:
    """What the script draws. Places are measured from the map's corner, to suit 32-bit floats."""
    scene, notes = _thinned(scene)
    origin, size = scene.bounds[0], np.ptp(scene.bounds, axis=0)

    sites = Sites.of(findings.fit._record.posterior)
    shown = slice(None, None, math.ceil(len(sites.sizes) / _MOST_POINTS))
    if shown.step > 1:
        notes.append(f"One site in {shown.step} is shown.")
    observed = observed_layer(sites, findings.fit._record.posterior)
    observed = dataclasses.replace(
        observed, title="Observed", values=observed.values[shown], time=sites.period
    )
    estimates = scene.estimates(findings.fit)
    layers = _layers(estimates, "cells" if scene.gridded else "points")
    if tiles:
        square, places = lattice(scene)
        tiles = tiles | {"square": square, "lattice": _packed(places - origin)}
    contents: dict[str, object] = {
        "origin": origin.tolist(),
        "size": size.tolist(),
        "aspect": float(scene.aspect),
        "geographic": is_geographic(scene.crs),
        "sites": _packed(scene.sites[sites.site[shown]] - origin),
        "sizes": {"name": sites.size_name, "values": _packed(sites.sizes[shown])},
        "outlines": [
            [_packed(ring - origin) for ring in rings(shape)]
            for shape in shapely.simplify(scene.outlines, size.max() / 20_000)
        ],
        "notes": [*findings.held, *notes],
        "uninformed": _packed(estimates.uninformed, "u1") if estimates.uninformed.any() else "",
        "grid": None,
        "tiles": tiles,
    }
    if scene.gridded:
        x, y = (edges - start for edges, start in zip(scene.edges(), origin, strict=True))
        contents["grid"] = {"x": [x[0], x[-1]], "y": [y[0], y[-1]], "columns": len(x) - 1}
    else:
        contents["points"] = _packed(np.column_stack(scene.centres()) - origin)
    if findings.districts is not None:
        words = district_columns(findings.districts)
        layers += _layers(findings.districts.estimates, "regions")
        contents["regions"] = {
            "names": findings.districts.names,
            "columns": list(words),
            "rows": words.to_numpy().tolist(),
        }
    return contents | {"layers": [*layers, _layer(observed, "sites")]}


def _thinned(scene: Scene) -> tuple[Scene, list[str]]:
    """The scene with no more cells than a browser takes lightly, and a note if it lost some."""
    assert scene.dataset is not None
    count = scene.predictions.size
    step = math.ceil(math.sqrt(count / _MOST_CELLS) if scene.gridded else count / _MOST_POINTS)
    if step == 1:
        return scene, []
    dataset = scene.dataset.thin(dict.fromkeys(scene.dataset["prediction"].dims, step))
    unit = f"cell in {step} along each axis" if scene.gridded else f"point in {step}"
    return dataclasses.replace(scene, dataset=dataset), [f"One {unit} is shown."]


def _layers(estimates: Estimates, on: str) -> list[dict[str, object]]:
    usual = estimates.layers()
    ends = estimates.layers(["lower", "upper"])
    return [_layer(layer, on) for layer in (*usual, *ends)]


def _layer(layer: Layer, on: str) -> dict[str, object]:
    colours, (low, high) = layer.colouring["cmap"], layer.limits
    marks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    write = percentage if layer.percent else plain
    ticks = [(float(mark), write(mark)) for mark in np.round(marks, 12) if low <= mark <= high]
    return {
        "on": on,
        "title": ", ".join(filter(None, [layer.title, layer.time])),
        "label": layer.label,
        "values": _packed(layer.values),
        "limits": layer.limits,
        "colours": [to_hex(colour) for colour in colours(np.arange(colours.N))],
        "ticks": list(enumerate(layer.categories)) or ticks,
        "percent": layer.percent,
        "probability": layer.name == "exceedance",
        "hatched": bool(layer.uninformed.any()),
    }


def _packed(values: np.ndarray, kind: str = "<f4") -> str:
    return base64.b64encode(np.asarray(values, kind).tobytes()).decode()
