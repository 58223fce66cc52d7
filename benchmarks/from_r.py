"""Runs the calls of docs/from-r.md in both languages, and prints that page's table.

It needs `Rscript` on the path, with gstat, mgcv, survey and jsonlite. A block of R that is marked
"not run" is left out. It fails where the two languages do the same sum and disagree.
"""

import contextlib
import json
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

PAGE = Path(__file__).resolve().parents[1] / "docs/from-r.md"
#: Each row's value in R and in Python, and the relative difference allowed between like methods.
ROWS = {
    "gstat: nugget": ("model$psill[1]", "model.nugget", 0.01),
    "gstat: partial sill": ("model$psill[2]", "model.partial_sill", 0.01),
    "gstat: practical range, km": ("3 * model$range[2]", "model.range", 0.01),
    "gstat: kriged logit": ("kriged$var1.pred", "kriged.prediction", 0.01),
    "gstat: kriging variance": ("kriged$var1.var", "kriged.variance", 0.01),
    "nlme: sill": ("reml$sigma^2", "reml.sill", 0.01),
    "nlme: practical range, km": (
        "3 * coef(reml$modelStruct$corStruct, FALSE)[1]",
        "reml.range",
        0.01,
    ),
    "survey: prevalence": ("coef(direct)", "direct.prediction", 1e-10),
    "survey: standard error": ("SE(direct)", "direct.variance**0.5", 1e-10),
    "mgcv: log odds ratio for 100 m": (
        "100 * coef(smooth)['elevation']",
        "100 * fit.summary()['mean']['elevation']",
        None,
    ),
    "mgcv: its standard error": (
        "100 * summary(smooth)$se['elevation']",
        "100 * fit.summary()['sd']['elevation']",
        None,
    ),
    "mgcv: logit of the surface": ("surface$fit", "surface.prediction", None),
    "mgcv: standard error of that": ("surface$se.fit", "surface.variance**0.5", None),
}


def code_in(language):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    return "".join(block for block in blocks if "# not run" not in block)


def run_both():
    values = ", ".join(f"as.numeric({in_r})" for in_r, _, _ in ROWS.values())
    ending = f"""jsonlite::write_json(list({values}), "found.json", digits = NA)
    for (name in c("base", "gstat", "mgcv", "nlme", "survey"))
        message(name, " ", packageVersion(name))"""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(code_in("python"), names := {})
        Path("page.R").write_text(code_in("r") + ending, "utf-8")
        subprocess.run(["Rscript", "page.R"], check=True, stdout=subprocess.DEVNULL)
        theirs = json.loads(Path("found.json").read_text("utf-8"))
    return map(np.array, theirs), [np.ravel(eval(ours, names)) for _, ours, _ in ROWS.values()]


if __name__ == "__main__":
    results = [*zip(ROWS.items(), *run_both(), strict=True)]
    print("| Quantity | R | bayeskrig | Largest difference |\n|---|---|---|---|")
    for (name, _), theirs, ours in results:
        name += f", mean of {len(ours)}" * (len(ours) > 1)
        print(
            f"| {name} | {theirs.mean():.4g} | {ours.mean():.4g} | {abs(ours - theirs).max():.1g} |"
        )
    for (name, (*_, allowed)), theirs, ours in results:
        assert allowed is None or abs(ours - theirs).max() <= allowed * abs(theirs).max(), name
