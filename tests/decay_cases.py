"""Small samples with a known decay, and the dense W of any decay."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.linalg import inv
from scipy.spatial.distance import cdist

import spsmodels as sps

N, K = 90, 12
XY = np.random.default_rng(0).random((N, 2)) * 10
PLANAR = {"coords": ["X", "Y"]}


def dense_w(decay, kind="exponential", k=K, cutoff=np.inf, points=XY):
    distances = cdist(points, points) + np.diag(np.full(len(points), np.inf))
    near = (distances <= np.sort(distances)[:, [k - 1]]) & (distances <= cutoff)
    w = np.where(
        near, np.exp(-distances / decay) if kind == "exponential" else distances**-decay, 0
    )
    return w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300)


@cache
def sample(cls, kind="exponential", periods=1):
    rng, w = np.random.default_rng(1), dense_w(0.5 if kind == "exponential" else 2, kind)
    x, e = rng.normal(size=(2, N, periods))
    spread = inv(np.eye(N) - 0.6 * w)
    mean = 1 + 2 * x + 2 * w @ x * (cls in (sps.SDM, sps.SLX))
    y = {sps.SLX: mean + e, sps.SEM: mean + spread @ e}.get(cls, spread @ (mean + e))
    data = pd.DataFrame({"y": y.T.ravel(), "x": x.T.ravel(), "unit": np.tile(range(N), periods)})
    data[["X", "Y"]] = XY[data["unit"]]
    return data.assign(year=data.index // N, zone=data["unit"] % 5, size=1 + data["unit"] % 3)


def regressors(data, params, w):
    x = data["x"].to_numpy()
    return np.column_stack([np.ones(N), x, *[w @ x] * ("W_x" in params)])
