"""Install from a wheel, an sdist and a git URL, and run the quick start outside the checkout.

The git URL installs the last commit, not the working tree.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BARE = """
import importlib.util, pathlib, spsmodels
assert not any(map(importlib.util.find_spec, ["matplotlib", "cvxopt"])), "an extra crept in"
assert "site-packages" in spsmodels.__file__
assert pathlib.Path(spsmodels.__file__).with_name("py.typed").exists()
"""

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)

    def run(*command: object) -> None:
        subprocess.run(list(map(str, command)), cwd=folder, check=True, stdout=subprocess.DEVNULL)

    run(sys.executable, "-m", "build", "--quiet", "--outdir", folder, ROOT)
    run(sys.executable, "-m", "venv", "venv")
    python = folder / "venv" / "bin" / "python"
    shutil.copy(ROOT / "examples" / "quickstart.py", folder)
    for source in (*folder.glob("*.whl"), *folder.glob("*.tar.gz"), f"git+{ROOT.as_uri()}"):
        run(python, "-m", "pip", "install", "--only-binary=numpy,scipy,qdldl", source)
        run(python, "-c", BARE)
        run(python, "quickstart.py")
        run(python, "-m", "pip", "uninstall", "--yes", "spsmodels")
        print("ok:", source)
