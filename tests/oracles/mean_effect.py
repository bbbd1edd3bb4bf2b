"""The mean effect and the event times of any treatment, cell by cell, as docs/effects.md has them.

Arrays are (groups, periods), and every cell is observed.
"""

import numpy as np


def start(path):
    return next((t for t, value in enumerate(path) if value != path[0]), len(path))


def followed(path):
    """The periods from the start until the treatment has been on both sides of its first value."""
    seen = [path[: t + 1] - path[0] for t in range(len(path))]
    return [t for t in range(start(path), len(path)) if not seen[t].min() < 0 < seen[t].max()]


def gaps(y, d, w, anticipation=0, imputed=False):
    """For each followed cell that has a comparison, its outcome less its counterfactual."""
    ends = np.array([start(p) - anticipation if start(p) < len(p) else len(p) for p in d])
    found = {}
    for g, path in enumerate(d):
        peers = [h for h in range(len(d)) if d[h, 0] == path[0] and w[h].any()]
        for t in followed(path) if ends[g] > 0 and w[g].any() else ():
            unchanged, base = [h for h in peers if ends[h] > t], ends[g] - 1
            if unchanged and imputed:
                found[g, t] = y[g, t] - _imputed(y, w, peers, ends)[g, t]
            elif unchanged:
                usual = np.average(y[unchanged, t] - y[unchanged, base], weights=w[unchanged, t])
                found[g, t] = y[g, t] - y[g, base] - usual
    return found


def _imputed(y, w, peers, ends):
    groups, periods = np.indices(y.shape).reshape(2, -1)
    dummies = np.hstack([np.eye(len(y))[groups], np.eye(y.shape[1])[periods]])
    root = np.sqrt(w.ravel()) * np.isin(groups, peers) * (periods < ends[groups])
    fit = np.linalg.lstsq(dummies * root[:, None], y.ravel() * root, rcond=1e-10)[0]
    return (dummies @ fit).reshape(y.shape)


def mean_effect(y, d, w, horizon=(0, np.inf), **options):
    top = bottom = 0.0
    for (g, t), gap in gaps(y, d, w, **options).items():
        if horizon[0] <= t - start(d[g]) <= horizon[1]:
            top += w[g, t] * np.sign(d[g, t] - d[g, 0]) * gap
            bottom += w[g, t] * abs(d[g, t] - d[g, 0])
    return top / bottom if bottom else np.nan


def event_time(y, d, w, time, **options):
    cells = {
        cell: gap
        for cell, gap in gaps(y, d, w, **options).items()
        if cell[1] - start(d[cell[0]]) == time
    }
    signed = [np.sign(d[g, start(d[g])] - d[g, 0]) * gap for (g, _), gap in cells.items()]
    return np.average(signed, weights=[w[cell] for cell in cells])
