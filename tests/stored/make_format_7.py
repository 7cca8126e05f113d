"""Wrote format_7/: saved fits, and what they answered. It ran on the commit that added it.

Never run it again: the files stand for those that users have on disk.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from saved_fits import answers, fits_of_format_7, new_data, panel_answers, panels_of_format_7  # noqa: E402

warnings.simplefilter("ignore")
lines = []
for name, res in (fits_of_format_7() | panels_of_format_7()).items():
    res.save(HERE / "format_7" / f"{name}.pkl")
    found = answers(res, new_data()["gmm"]) if res.nobs == 49 else panel_answers(res)
    found = {key: np.asarray(value).tolist() for key, value in found.items()}
    lines.append(f"{json.dumps(name)}: {json.dumps(found)}")
(HERE / "format_7" / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
