"""Time reading and checking a survey of one row a person, at growing sizes.

    python benchmarks/reading.py [--rows 1000000]

The time per million rows should stay level as the table grows. Times are of the processor.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayeskrig as bk
from bayeskrig._inputs import prepare_survey


def people(example: object, rows: int) -> pd.DataFrame:
    """Simulated people, each at a house of their own near one of the example's villages."""
    random = np.random.default_rng(0)
    table = example.survey.sample(rows, replace=True, random_state=0, ignore_index=True)
    return pd.DataFrame(
        {
            "village": table["village"],
            "longitude": (table["longitude"] + random.uniform(-0.005, 0.005, rows)).round(6),
            "latitude": (table["latitude"] + random.uniform(-0.005, 0.005, rows)).round(6),
            "age": random.uniform(1, 80, rows).round(1),
            "sex": random.choice(["female", "male"], rows),
            "result": np.where(random.random(rows) < 0.2, "positive", "negative"),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="the largest size")
    largest = parser.parse_args().rows
    example = bk.example_survey()
    options = {
        "formula": "result ~ scale(age) + sex + elevation",
        "covariates": {"elevation": example.elevation},
    }
    prepare_survey(people(example, 1000), **options)  # imports are not timed
    print(f"{'source':<16}{'rows':>10}{'seconds':>9}{'per million':>13}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for rows in (largest // 4, largest // 2, largest):
            table = people(example, rows)
            table.to_parquet(folder / "a.parquet")
            table.to_csv(folder / "a.csv", index=False)
            table.to_csv(folder / "b.csv", index=False, sep=";", decimal=",", encoding="utf-16")
            # Where people share a site, the checks for copies have more to do.
            places = table.groupby("village")[["longitude", "latitude"]].transform("first")
            shared = table.assign(**places)
            sources = {
                "DataFrame": table,
                "same, by village": shared,
                "Parquet": folder / "a.parquet",
                "CSV": folder / "a.csv",
                "CSV, ; , UTF-16": folder / "b.csv",
            }
            for label, source in sources.items():
                start = time.process_time()
                prepare_survey(source, **options)
                seconds = time.process_time() - start
                print(f"{label:<16}{rows:>10,}{seconds:>9.2f}{seconds / rows * 1e6:>13.1f}")


if __name__ == "__main__":
    main()
