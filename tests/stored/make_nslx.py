"""Write nslx.json: spreg's NSLX on a ring of points. Run it with spreg installed.

NSLX adds the sum of exp(-alpha d / d_max) x over the neighbours, with no coefficient and no
standardisation. On a ring all rows have one sum and one d_max, so it is SLX with an exponential
decay once x is scaled by the factor that gives NSLX its least sum of squares.
"""

import contextlib
import io
import json
from pathlib import Path

import numpy as np
import spreg
from scipy import optimize
from scipy.spatial.distance import cdist

N, K = 60, 10
angles = 2 * np.pi * np.arange(N) / N
points = 10 * np.column_stack([np.cos(angles), np.sin(angles)])
distances = cdist(points, points)
near = np.argsort(distances)[:, 1 : K + 1]
lengths = np.take_along_axis(distances, near, axis=1)
x, errors = np.random.default_rng(0).normal(size=(2, N)).round(4)
y = (1 + x + 2 * (np.exp(-lengths / 2) * x[near]).sum(axis=1) + errors).round(4)


def nslx(scale):
    with contextlib.redirect_stdout(io.StringIO()):
        params = [(K, np.inf, "exponential")]
        return spreg.NSLX(y[:, None], scale * x[:, None], points, params, options={"gtol": 1e-8})


scale = optimize.minimize_scalar(lambda s: np.ravel(nslx(s).utu)[0], (1, 3), tol=1e-8).x
fit = nslx(scale)
constant, slope, alpha = np.ravel(fit.betas)
stored = {
    "spreg": spreg.__version__,
    "k": K,
    "data": {
        "y": y.tolist(),
        "x": x.tolist(),
        "X": points[:, 0].tolist(),
        "Y": points[:, 1].tolist(),
    },
    "params": {
        "Intercept": constant,
        "x": scale * slope,
        "W_x": scale * np.exp(-alpha * lengths[0] / lengths.max()).sum(),
        "decay": lengths.max() / alpha,
    },
    "llf": float(np.ravel(fit.ll)[0]),
}
Path(__file__).with_name("nslx.json").write_text(json.dumps(stored) + "\n")
