"""Run every study behind docs/validation.md. Usage: evidence.py FOLDER

The long studies keep their results in FOLDER and go on from there, so new code needs an empty one.
"""

import subprocess
import sys
from pathlib import Path

from surveys import DATA


def main(folder):
    Path(folder).mkdir(parents=True, exist_ok=True)
    studies = [
        ["calibration.py", Path(folder, "calibration.csv")],
        ["plan_survey.py"],
        ["district_coverage.py", Path(folder, "coverage.csv")],
        ["household_surveys.py", Path(folder, "households.csv")],
        *(["checks.py", name] for name in ("alarms", "preferential", "trend")),
        ["design.py", Path(folder, "design.csv")],
    ]
    if DATA.exists():
        studies += [["convergence.py"], ["neighbors.py"], ["checks.py", "surveys"], ["ghana.py"]]
        studies += [["benin.py"], ["jura.py"], ["heaton.py"], ["areas.py", "recovery", "4"]]
    else:
        print(f"The studies of real surveys are skipped: there is no folder {DATA}.")
    failed = False
    for script, *arguments in studies:
        print(f"\n{script}", *arguments, flush=True)
        command = [sys.executable, Path(__file__).with_name(script), *arguments]
        failed |= subprocess.run(command, check=False).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 2 else __doc__)
