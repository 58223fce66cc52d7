"""Simulation-based calibration of every likelihood and term. Usage: calibration.py [RESULTS.csv]

Parameters are drawn from fixed priors, and a survey from the exact process. If the posterior is
right, the truth's rank among its draws is uniform. A run that is stopped goes on where it left
off, so new code needs a new file. The figure is written beside it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from calibration_cases import CASES, MAPPED, PLANTED, RANKS, replicate
from scipy import stats
from tqdm import tqdm

#: The chance that a right sampler leaves any band of the whole figure.
FALSE_ALARM = 0.05
POOLED = "All but the planted bug"
SHARES = np.arange(RANKS + 1) / RANKS
COLOURS = dict(zip(MAPPED, ["#0072b2", "#009e73", "#cc79a7"], strict=True))


def run(path):
    """Cases take turns, so that a run cut short has some of each."""
    done = set(pd.read_csv(path, index_col=[0, 1]).index) if path.exists() else set()
    wanted = [(name, number) for name, case in CASES.items() for number in range(case.replicates)]
    wanted.sort(key=lambda at: 5 * at[1] // CASES[at[0]].replicates)
    for case, number in tqdm([at for at in wanted if at not in done]):
        ranks = replicate(case, number)
        rows = {"case": case, "replicate": number, "quantity": [*ranks], "rank": ranks.values()}
        pd.DataFrame(rows).to_csv(path, mode="a", header=not path.exists(), index=False)


def counts_below(ranks):
    return (np.asarray(ranks)[:, None] < np.arange(RANKS + 1)).sum(axis=0)


def rarity(counts, total):
    """The pointwise p-value of each count of ranks below each share."""
    binomial = stats.binom(total, SHARES)
    return 2 * np.minimum(binomial.cdf(counts), binomial.sf(counts - 1))


def chance_of_reaching(least, total):
    """That uniform ranks are this rare anywhere. They are Poisson counts, given their sum."""
    counts = np.arange(total + 1)
    step, chances = stats.poisson.pmf(counts, total / RANKS), counts == 0
    for allowed in (rarity(counts[:, None], total) > least * (1 + 1e-9)).T[1:]:
        chances = np.convolve(chances, step)[: total + 1] * allowed
    return 1 - chances[-1] / stats.poisson.pmf(total, total)


def p_value(ranks):
    return chance_of_reaching(rarity(counts_below(ranks), len(ranks)).min(), len(ranks))


def band(total, level):
    """The least and greatest counts between which a whole curve has a p-value above `level`."""
    low, high = level / RANKS, level
    for _ in range(15):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if chance_of_reaching(middle, total) < level else (low, middle)
    return np.array(stats.binom.interval(1 - low, total, SHARES))


def summarise(ranks, p_values):
    """One case's row. A central interval runs from one draw to another, so its level is exact."""
    row = {"replicates": len(ranks), "least p": p_values.min(), "of": p_values.idxmin()}
    for name in MAPPED:
        row[f"{name}, in 95%"] = ranks[name].between(1, RANKS - 2).mean()
    return row | {"district, in 50%": ranks["district"].between(RANKS / 4, 0.75 * RANKS - 1).mean()}


def draw(ax, case, ranks, outside, level):
    total = len(ranks)
    scale = 2 / total**0.5  # the standard error at the median becomes 1
    ax.fill_between(SHARES, *(band(total, level) - total * SHARES) * scale, color="0.92")
    for name in ranks:
        curve = (counts_below(ranks[name]) - total * SHARES) * scale
        colour = "#d55e00" if outside[name] else COLOURS.get(name, "0.6")
        ax.plot(SHARES, curve, color=colour, linewidth=0.7 if colour == "0.6" else 1.5)
        if outside[name]:
            peak = abs(curve).argmax()
            ax.text(SHARES[peak], 0.7 * curve[peak], name, color=colour, ha="center")
    ax.set_title(f"{case} ({total:,})", fontsize=9)


def report(results, figure_path):
    """Print the table, draw the figure, and say whether only the planted bug left its band."""
    tables = {
        case: rows.pivot(index="replicate", columns="quantity", values="rank")
        for case, rows in results.groupby("case", sort=False)
    }
    tables[POOLED] = pd.concat(at[[*MAPPED]] for case, at in tables.items() if case != PLANTED)
    curves = sum(at.shape[1] for case, at in tables.items() if case != PLANTED)
    level, rows = FALSE_ALARM / curves, {}
    shape = -(-len(tables) // 4), 4
    figure, axes = plt.subplots(
        *shape, figsize=(12, 11), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (case, ranks) in zip(axes.flat, tables.items(), strict=False):
        p_values = ranks.apply(p_value)
        rows[case] = summarise(ranks, p_values)
        draw(ax, case, ranks, p_values < level, level)
    keys = COLOURS | {"each parameter": "0.6", "outside its band": "#d55e00"}
    lines = [plt.Line2D([], [], color=colour, label=name) for name, colour in keys.items()]
    figure.legend(handles=lines, loc="outside upper center", ncols=len(lines), frameon=False)
    figure.supxlabel("Rank of the truth, as a share of the draws. Replicates are in brackets.")
    figure.supylabel("Replicates below that rank less those expected, in standard errors at 0.5")
    figure.savefig(figure_path, dpi=90)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.3g}".format))
    print(f"There are {curves} curves, so one leaves its band at p < {level:.5f}.")
    outside = table.index[table["least p"] < level].tolist()
    print("Outside a band:", outside)
    return outside == [PLANTED]


def main(path="calibration.csv"):
    run(path := Path(path))
    return int(not report(pd.read_csv(path), path.with_suffix(".png")))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
