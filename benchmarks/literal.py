"""The time that the dense formulas would take: a few grid points or draws, scaled up."""

import time

import numpy as np
import pandas as pd

_TIMED = 3


def davies(data: pd.DataFrame, w: np.ndarray) -> float:
    """397 grid points, each an inverse and its traces. This leaves out our 999 draws."""
    eye, u = np.eye(len(w)), data["y"].to_numpy()
    h = np.linalg.solve(eye - 0.5 * w, w)
    start, scores = time.perf_counter(), []
    for c in np.linspace(-0.9, 0.9, _TIMED):
        g = np.linalg.solve(eye - c * w, w)
        both = g + g.T
        scores.append((u @ g @ u - np.trace(g), np.vdot(g, both), np.vdot(h, both)))
    return (time.perf_counter() - start) / _TIMED * 397


def bierens(data: pd.DataFrame, w: np.ndarray) -> float:
    """1,000 samples, each with a 2SLS fit, an inverse, Q and the centring trace."""
    y, x = data["y"].to_numpy(), data.assign(y=1.0).to_numpy()
    start, moments = time.perf_counter(), []
    for _ in range(_TIMED):
        r, z = np.column_stack([x, w @ y]), np.column_stack([x, w @ x[:, 1:]])
        a = np.linalg.pinv(z @ np.linalg.lstsq(z, r, rcond=None)[0])
        delta = a @ y
        spread = np.linalg.inv(np.eye(len(w)) - delta[-1] * w)
        mean = spread @ (x @ delta[:-1])
        q = spread - (spread @ np.column_stack([x, w @ mean])) @ a
        moments.append(((spread - spread.mean(axis=0)) * q).sum(axis=0) @ (y - r @ delta) ** 2)
    return (time.perf_counter() - start) / _TIMED * 1000
