"""The formulas written out with dense matrices, sharing no code with the package."""

import numpy as np
from numpy.linalg import inv, pinv
from scipy import stats


def projector(z):
    return z @ pinv(z, 1e-11)


def lag_instruments(w, x, order=2):
    """[X, WX, ...], where the first column of X is the constant."""
    return np.column_stack(
        [x, *(np.linalg.matrix_power(w, k + 1) @ x[:, 1:] for k in range(order))]
    )


def two_stage(y, z, h):
    """(delta, residuals, fitted regressors)."""
    fitted = projector(h) @ z
    delta = np.linalg.solve(fitted.T @ fitted, fitted.T @ y)
    return delta, y - z @ delta, fitted


def filters(params, w, m=None):
    """S and F, from a Series of parameters."""
    eye, m = np.eye(len(w)), w if m is None else m
    s = eye - params.get("rho", 0) * w
    return s, inv(eye - params.get("lambda", 0) * m) @ (eye + params.get("theta", 0) * m)


def moments(params, x, w, m=None):
    """The mean of y, and its covariance over sigma^2."""
    s, f = filters(params, w, m)
    root = inv(s) @ f
    return inv(s) @ x @ params.iloc[: x.shape[1]].to_numpy(), root @ root.T


def log_density(y, params, x, w, m=None):
    mean, shape = moments(params, x, w, m)
    scale = (y - mean) @ inv(shape) @ (y - mean) / len(y)
    return stats.multivariate_normal(mean, scale * shape).logpdf(y)


def jacobian(function, at, step=1e-5):
    """Central differences, with the parameters on the last axis."""
    shifts = step * np.eye(len(at))
    return np.stack([(function(at + h) - function(at - h)) / (2 * step) for h in shifts], axis=-1)


def gaussian_covariance(params, scale, x, w, m=None):
    """The inverse of the textbook information of a normal vector, less its sigma^2 row."""
    shape = moments(params, x, w, m)[1]
    slope = jacobian(lambda p: moments(p, x, w, m)[0], params)
    bends = [*jacobian(lambda p: moments(p, x, w, m)[1], params).T, shape / scale]
    parts = [inv(shape) @ bend for bend in bends]
    information = np.array([[np.trace(a @ b) / 2 for a in parts] for b in parts])
    information[:-1, :-1] += slope.T @ inv(scale * shape) @ slope
    return inv(information)[:-1, :-1]


def davies(y, x, w, rho, m=None, adjusted=True):
    """The curve s(c). ``w`` and ``rho`` are lists."""
    n, m = len(y), w[0] if m is None else m
    s = np.eye(n) - sum(a * v for a, v in zip(rho, w, strict=True))
    clear = np.eye(n) - projector(x)
    u = clear @ s @ y
    variance, h = u @ u / n, [v @ inv(s) for v in w]

    def inner(a, b):
        return (a * b).sum() + (a * b.T).sum() - 2 * np.trace(a) * np.trace(b) / n

    drift = np.column_stack([clear @ a @ (s @ y - u) for a in h])
    j = np.array([[inner(a, b) for a in h] for b in h]) + drift.T @ drift / variance
    d = np.array([u @ v @ y / variance - np.trace(a) for v, a in zip(w, h, strict=True)])
    curve = []
    for c in np.arange(-198, 199) * 0.005 / np.abs(np.linalg.eigvals(m)).max():
        g = np.linalg.solve(np.eye(n) - c * m, m)
        cross = np.array([inner(g, a) for a in h]) * adjusted
        score = u @ g @ u / variance - np.trace(g) - cross @ inv(j) @ d
        curve.append(score / np.sqrt(inner(g, g) - cross @ inv(j) @ cross))
    return np.array(curve)


def moran_error(y, z, h, ws, robust=True):
    _, u, fitted = two_stage(y, z, h)
    sigma = np.diag(u**2) if robust else np.eye(len(y)) * np.mean(u**2)
    bars = [(w + w.T) / 2 for w in ws]
    carry = (z - fitted) @ inv(fitted.T @ fitted) @ fitted.T
    phi = [
        [
            2 * np.trace(a @ sigma @ b @ sigma) + 4 * u @ a @ carry @ sigma @ carry.T @ b @ u
            for a in bars
        ]
        for b in bars
    ]
    v = np.array([u @ w @ u for w in ws])
    return v @ inv(phi) @ v


def moran_outcome(y, z, h, ws, columns):
    _, u, fitted = two_stage(y, z, h)
    noise, sigma, clear = z - fitted, np.diag(u**2), np.eye(len(y)) - projector(fitted)

    def entry(first, second):
        (a, k), (b, j) = first, second
        if k is None and j is None:
            return np.trace((a + a.T) @ sigma @ (b + b.T) @ sigma) / 2
        if k is None:
            return entry(second, first)
        if j is None:
            return np.trace(a @ np.diag(u * noise[:, k]) @ (b + b.T) @ sigma)
        return (
            np.trace(a @ np.diag(u * noise[:, k]) @ b @ np.diag(u * noise[:, j]))
            + np.trace(a @ np.diag(noise[:, k] * noise[:, j]) @ b.T @ sigma)
            + (a @ fitted[:, k]) @ clear @ sigma @ clear @ (b @ fitted[:, j])
        )

    items = [(w, k) for w in ws for k in (*columns, None)]
    v = np.array([u @ w @ (u if k is None else z[:, k]) for w, k in items])
    return v @ inv([[entry(a, b) for b in items] for a in items]) @ v


def moran_small_sample(y, x, ws, columns):
    n, k = x.shape
    clear = np.eye(n) - projector(x)
    u = clear @ y
    s2, m3, m4 = u @ u / (n - k), np.mean(u**3), np.mean(u**4)
    lags = np.hstack([w @ x[:, columns] for w in ws])
    bs = [clear @ (w + w.T) @ clear / 2 for w in ws]
    b = np.column_stack([np.diag(matrix) for matrix in bs])
    v = np.append(u @ lags / s2, [u @ w @ u / s2 - np.trace(w @ clear) for w in ws])
    mixed = m3 * lags.T @ clear @ b / s2**2
    square = np.array([[2 * np.trace(p @ q) for p in bs] for q in bs]) + (m4 / s2**2 - 3) * b.T @ b
    return v @ inv(np.block([[lags.T @ clear @ lags / s2, mixed], [mixed.T, square]])) @ v


def hermite(values, order):
    z = (values - values.mean()) / values.std()
    return np.column_stack([np.polynomial.HermiteE.basis(k)(z) for k in range(2, order + 2)])


def reset(y, x, w, h, order, f=None):
    """The default statistic, with base instruments ``h`` and error filter ``f``."""
    f = np.eye(len(y)) if f is None else f
    z = np.column_stack([h, hermite(projector(h) @ w @ y, order)])
    _, u, fitted = two_stage(y, np.column_stack([x, w @ y]), z)
    terms = (projector(z) - projector(fitted)) @ hermite(w @ y, order)
    variance = terms.T @ f @ np.diag((inv(f) @ u) ** 2) @ f.T @ terms
    return u @ terms @ inv(variance) @ terms.T @ u


def reset_published(y, x, w, order):
    sources = [1, 2, 2, 1, 1, 2, 2][:order]  # The paper's Section 5.
    extra = [hermite(w @ x[:, source], order)[:, j] for j, source in enumerate(sources)]
    z = np.column_stack([lag_instruments(w, x, 1), *extra])
    u = two_stage(y, np.column_stack([x, w @ y]), z)[1]
    terms = projector(z) @ np.column_stack([hermite(w @ y, order), w @ y, x])
    return u @ terms @ inv(terms.T @ np.diag(u**2) @ terms) @ terms.T @ u


def bierens_published(y, x, w, t, a):
    n, r = len(y), np.column_stack([x, w @ y])
    delta, e, fitted = two_stage(y, r, lag_instruments(w, x))
    spread = inv(np.eye(n) - delta[-1] * w)
    mean = spread @ x @ delta[:-1]
    q = spread @ (np.eye(n) - np.column_stack([x, w @ mean]) @ inv(fitted.T @ fitted) @ fitted.T)
    g = np.exp(t * np.arctan(x - x.mean(axis=0)).sum(axis=1))
    centring = np.trace((spread - spread.mean(axis=0)).T @ q @ np.diag(e**2))
    m = np.array([(y - mean) @ g, (y - mean) @ np.exp(a * (y - y.mean())) - a * centring]) / n
    psi = np.vstack([g, np.ones(n)]) @ q
    return n * m @ inv(psi @ np.diag(e**2) @ psi.T / n) @ m


def bierens_moments(y, x, w, rho, mean, a):
    """The default's (M1, M2), with its weights held at ``rho`` and ``mean``."""
    e = two_stage(y, np.column_stack([x, w @ y]), lag_instruments(w, x, 1))[1]
    spread = inv(np.eye(len(y)) - rho * w)
    r, g = spread @ e, np.exp(stats.zscore(np.arctan(stats.zscore(x[:, 1:])).sum(axis=1)))
    second = (
        r @ (1 + a * (mean - mean.mean() + r - r.mean())) - a * np.diag(spread.T @ spread) @ e**2
    )
    return np.array([r @ g, second]) / len(y)


def kernel_matrix(variables, bandwidths):
    """``variables`` holds (values, kind) pairs."""
    k = 1.0
    for (values, kind), h in zip(variables, bandwidths, strict=True):
        gap = np.abs(np.subtract.outer(values, values))
        if kind == "continuous":
            k = k * stats.norm.pdf(gap / h)
        else:
            k = k * h ** (gap if kind == "ordered" else gap > 0)
    return k - np.diag(np.diag(k))


def kernel(e, k):
    return e @ k @ e / np.sqrt(2 * e**2 @ k**2 @ e**2)


def centring(q, diagonal):
    """Two refinements of the solution of diag(Q diag(d) Q) = diagonal."""
    free = np.where(np.diag(q) > 1e-9, np.diag(q), np.inf)
    d = diagonal / free
    for _ in range(2):
        d = d + (diagonal - q**2 @ d) / free
    return np.diag(d)


def stand_in(w, a):
    a = np.clip(a, *np.array([-0.9, 0.9]) / np.abs(np.linalg.eigvals(w)).max())
    return sum(a**j * np.linalg.matrix_power(w, j + 1) for j in range(4))


def adjusted_moments(spatial, y, x, w, m):
    """For a Series of spatial parameters: e, the instruments and the matrices B of the scores."""
    s, f = filters(spatial, w, m)
    q = np.eye(len(y)) - projector(inv(f) @ x)
    e = q @ inv(f) @ s @ y
    instruments, forms = [], []
    for name, value in spatial.items():
        k = stand_in(w, value) if name == "rho" else stand_in(m, value * (-1) ** (name == "theta"))
        d = centring(q, np.diag(q @ k if name == "rho" else q @ k @ q))
        instruments.append(q @ inv(f) @ w @ inv(s) @ (s @ y - f @ e) * (name == "rho"))
        forms.append(q @ ((k + k.T) / 2 - d) @ q)
    return e, np.array(instruments), np.array(forms)


def adjusted_scores(spatial, *data):
    e, instruments, forms = adjusted_moments(spatial, *data)
    return instruments @ e + forms @ e @ e


def within_scores(spatial, y, x, dummies, w, m):
    """Meng and Yang's equations, with the projection off the filtered dummies."""
    s, f = filters(spatial, w, m)
    eye, white = np.eye(len(y)), inv(f)
    q = eye - projector(white @ dummies)
    e = (eye - projector(white @ np.hstack([x, dummies]))) @ white @ s @ y
    variance = e @ e / np.trace(q)
    scores = []
    for name, value in spatial.items():
        if name == "rho":
            scores.append(e @ white @ w @ y / variance - np.trace(q @ white @ w @ inv(s) @ f))
        else:
            k = m @ inv(eye - value * (-1) ** (name == "theta") * m)
            scores.append(e @ k @ e / variance - np.trace(q @ k))
    return np.array(scores)
