"""Time classical kriging and empirical variograms against gstat, PyKrige and GSTools.

    python benchmarks/classical.py [--scale 0.1] [--limit 40] [--jobs global neighbours variogram]

Each run has a process of its own. Times are wall time, without imports and reading the inputs.
A slow peer kriges one and two shares of the cells, and its time is extended along the line through
those two, so that its set-up is counted once; its memory is that of the larger share.
The ratio is a program's time over ours. gstat needs Rscript with the gstat package.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

SIDE, RANGE, NUGGET, NEIGHBOURS, CUTOFF = 1000.0, 150.0, 0.1, 30, 470.0
PEER_MEMORY = 12 * 2**30
# Sites, cells, and the share of the cells that each program is timed on.
JOBS = {
    "global": (2_000, 100_000, {"bayeskrig": 1, "gstat": 0.01, "PyKrige": 0.2, "GSTools": 0.005}),
    "neighbours": (100_000, 1_000_000, {"bayeskrig": 1, "gstat": 0.1, "PyKrige": 0.01}),
    "variogram": (20_000, 1, {"bayeskrig": 1, "gstat": 1, "PyKrige": 1, "GSTools": 1}),
}


def bayeskrig_run(job, sites, cells):
    import pandas as pd

    from bayeskrig import classical

    table = pd.DataFrame(sites, columns=["x", "y", "z"])
    variogram = classical.Variogram("exponential", nugget=NUGGET, partial_sill=1, range=RANGE)
    neighbors = NEIGHBOURS if job == "neighbours" else None

    def run():
        if job == "variogram":
            result = classical.empirical_variogram(table, "z ~ 1", cutoff=CUTOFF, progress=False)
            return result["semivariance"]
        result = classical.krige(
            table, "z ~ 1", cells, variogram, neighbors=neighbors, progress=False
        )
        return np.column_stack([result["prediction"], result["variance"]])

    return run


def pykrige_run(job, sites, cells):
    from pykrige import OrdinaryKriging

    def run():
        # PyKrige bins all pairs whenever a model is made, with no cutoff.
        model = OrdinaryKriging(*sites.T, "exponential", [1 + NUGGET, RANGE, NUGGET], nlags=15)
        if job == "variogram":
            return []
        if job == "neighbours":
            return np.column_stack(
                model.execute("points", *cells.T, backend="C", n_closest_points=NEIGHBOURS)
            )
        return np.column_stack(model.execute("points", *cells.T))

    return run


def gstools_run(job, sites, cells):
    import gstools

    gstools.config.NUM_THREADS = os.cpu_count()

    def run():
        if job == "variogram":
            return gstools.vario_estimate(sites.T[:2], sites[:, 2], np.linspace(0, CUTOFF, 16))[1]
        model = gstools.Exponential(dim=2, len_scale=RANGE / 3, nugget=NUGGET)
        kriging = gstools.krige.Ordinary(model, sites.T[:2], sites[:, 2], pseudo_inv=False)
        return np.column_stack(kriging(cells.T))

    return run


def child(program, job, folder):
    """Write the seconds taken, then the answer."""
    sites, cells = (np.fromfile(folder / name) for name in ("sites", "cells"))
    prepare = {"bayeskrig": bayeskrig_run, "PyKrige": pykrige_run, "GSTools": gstools_run}[program]
    run = prepare(job, sites.reshape(-1, 3), cells.reshape(-1, 2))
    start = time.perf_counter()
    answer = run()
    np.append(time.perf_counter() - start, np.asarray(answer)).tofile(folder / "answer")


def launch(program, job, folder, cells, limit):
    """Seconds, peak memory in GB and the answer, from a fresh process."""
    cells.tofile(folder / "cells")
    command = [sys.executable, __file__, "--child", program, job, folder]
    if program == "gstat":
        if not shutil.which("Rscript"):
            raise RuntimeError("Rscript is not installed")
        settings = map(str, (RANGE, NUGGET, NEIGHBOURS, CUTOFF))
        command = ["Rscript", Path(__file__).with_suffix(".R"), job, folder, *settings]
    with open(folder / "errors", "w+") as errors:
        process = subprocess.Popen(command, stderr=errors)
        if hasattr(resource, "prlimit"):
            resource.prlimit(process.pid, resource.RLIMIT_AS, (PEER_MEMORY, PEER_MEMORY))
        timer = threading.Timer(limit, process.terminate)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, late = status, timer.finished.is_set()
        timer.cancel()
        if status:
            errors.seek(0)
            cause = errors.read().strip().rpartition("\n")[2].rpartition("Error: ")[2]
            raise RuntimeError(f"stopped after {limit:g} s" if late else f"failed: {cause[:60]}")
    result = np.fromfile(folder / "answer")
    return result[0], usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20), result[1:]


def measure(program, job, folder, cells, share, limit):
    """Seconds for all the cells, memory, the answer, and a remark on how it was timed."""
    if share == 1:
        return *launch(program, job, folder, cells, limit), ""
    count = max(round(share * len(cells)), 1)
    few = launch(program, job, folder, cells[:count], limit)[0]
    more, memory, answer = launch(program, job, folder, cells[: 2 * count], limit)
    seconds = more + max(more - few, 0) * (len(cells) / count - 2)
    remark = (
        f"extended from {few:.1f} s on {share:.1%} and {more:.1f} s on {2 * share:.1%} of cells"
    )
    return seconds, memory, answer, remark


def compare(job, scale, limit, folder):
    count, size, shares = JOBS[job]
    random = np.random.default_rng(0)
    places = random.uniform(0, SIDE, (round(count * scale), 2))
    values = np.sin(places / 60).sum(axis=1) + random.normal(0, NUGGET**0.5, len(places))
    np.column_stack([places, values]).tofile(folder / "sites")
    side = int(np.ceil((size * scale) ** 0.5))
    cells = (np.indices((side, side)).reshape(2, -1).T + 0.5) * SIDE / side
    cells = cells[: max(round(size * scale), 1)]
    print(f"\n{job}: {len(places):,} sites" + f", {len(cells):,} cells" * (job != "variogram"))
    print(f"{'':10}{'seconds':>9}{'ratio':>7}{'peak GB':>9}{'differs by':>12}")
    ours = None
    for program, share in shares.items():
        try:
            seconds, memory, answer, remark = measure(program, job, folder, cells, share, limit)
        except RuntimeError as error:
            print(f"{program:10} {error}", flush=True)
            if ours is None:
                return
            continue
        ours = ours or (seconds, answer)
        gap = f"{np.abs(answer - ours[1][: len(answer)]).max():.0e}" if len(answer) else "-"
        row = f"{program:10}{seconds:9.2f}{seconds / ours[0]:7.1f}{memory:9.2f}{gap:>12}  {remark}"
        print(row, flush=True)
    if "GSTools" not in shares:
        print("GSTools    has no moving neighbourhood")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--scale", type=float, default=1, help="share of the sites and cells")
    parser.add_argument("--limit", type=float, default=40, help="seconds allowed for each run")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        child(*options.child[:2], Path(options.child[2]))
        return
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "not limited")
    print(f"{os.cpu_count()} cores; BLAS threads: {threads}; {PEER_MEMORY >> 30} GB for each run")
    with tempfile.TemporaryDirectory() as folder:
        for job in options.jobs:
            compare(job, options.scale, options.limit, Path(folder))


if __name__ == "__main__":
    main()
