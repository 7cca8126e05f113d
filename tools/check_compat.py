"""Run the tests on the oldest versions that pyproject.toml admits, and on both formula engines.

Use Python 3.11, for which those versions have wheels.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
# Newer pyarrow and polars refuse to run beside numpy 1.
OLDEST = [*(line.replace(">=", "==") for line in REQUIRED), "pyarrow==15.*", "polars==1.0.*"]
SETUPS = {
    "oldest versions": (OLDEST, ["patsy"]),
    "statsmodels 0.15": (["statsmodels==0.15.*", "formulaic"], ["patsy", "formulaic"]),
}

for title, (pins, engines) in SETUPS.items():
    with tempfile.TemporaryDirectory() as folder:
        python = str(Path(folder) / "bin" / "python")
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "-e", f"{ROOT}[test]", *pins], check=True
        )
        for engine in engines:
            print(f"{title}, {engine} engine", flush=True)
            environment = os.environ | {"SM_FORMULA_ENGINE": engine}
            subprocess.run(
                [python, "-m", "pytest", "-q", "-n", "auto"], cwd=ROOT, env=environment, check=True
            )
