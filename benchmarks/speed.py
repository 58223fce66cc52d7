"""The benchmarks of the sampler, one after another."""

import subprocess
import sys
from pathlib import Path

for script in (
    "first_fit",
    "loaloa",
    "own_model",
    "peers",
    "gradient",
    "fields",
):
    print(f"\n== {script}", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name(f"{script}.py")], check=True)
