"""Child stunting in Benin, random 10-fold, beside mbg's scores. Usage: benin.py [splits]"""

import sys

import pandas as pd
from surveys import DATA, real

import bayeskrig as bk

PUBLISHED = {"rmse": 0.1362, "log_density": -1238.9}


def scores(table):
    """As mbg's vignette has them: the mean of the folds' RMSEs, and the summed log density."""
    by_fold = (table["error"] ** 2).groupby(table["fold"]).mean() ** 0.5
    return {
        "rmse": by_fold.mean(),
        "pooled_rmse": (table["error"] ** 2).mean() ** 0.5,
        "log_density": table["log_density"].sum(),
        "pit_coverage": table["pit"].between(0.025, 0.975).mean(),
    }


def main(splits="3"):
    table, arguments = real("Benin")
    rasters = {name: DATA / "benin" / f"{name}.tif" for name in ("access", "evi", "temperature")}
    fit = bk.fit(table, **arguments, covariates=rasters, seed=1, progress=False)
    print(f"{len(table) - len(fit.left_out)} of {len(table)} clusters used.")
    rows = {}
    for split in range(int(splits)):
        result = fit.cross_validate(10, seed=split)
        for model, predictions in ({"spatial": result.predictions} | result.baselines).items():
            rows[model, split] = scores(predictions)
        print(f"split {split}: {rows['spatial', split]}", file=sys.stderr)
    results = pd.DataFrame(rows).T.sort_index().rename_axis(["model", "split"])
    print(results.round(4), results.groupby("model").mean().round(4), sep="\n\n")
    print(f"mbg, one split: {PUBLISHED}")


if __name__ == "__main__":
    main(*sys.argv[1:])
