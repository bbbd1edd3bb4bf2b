"""Seeded random designs, each with normal errors of a known covariance and no effect."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

# Each feature is drawn on its own. A value that is listed twice is twice as likely.
FEATURES = {
    "groups": [12, 20, 24, 30, 40, 40, 48],
    "periods": [2, 4, 6, 6, 8, 8, 12, 12, 20],
    "treated": [1, 1, 1, 2, 2, 3, 3, 6, 6, 12, "half", "all"],
    "timing": ["common", "common", "common", "staggered", "staggered", "dose", "reversing"],
    "rows": ["cells"] * 6 + ["people", "units", "triple"],
    "sizes": ["equal", "equal", "known", "known", "known", "hidden"],
    "weights": ["none", "none", "none", "size", "size", "random", "one treated", "one control"],
    "who": ["random", "random", "random", "smallest", "largest"],
    "model": ["plain"] * 6 + ["trends", "regions of 2", "regions of 4", "4 regions", "one region"],
    "holes": ["none"] * 6 + ["random", "random", "short controls", "short treated"],
    "rho": [0.0, 0.5, 0.8, 0.95],
    "volatility": ["equal"] * 5 + ["random", "random", "treated"],
    "covariate": [False, False, False, True],
    "neighbours": [False] * 11 + [True],
    "effects": ["pooled"] * 5 + ["event_time"] * 3 + ["by_group"],
    "comparison": ["never_treated", "not_yet_treated"],
    "base_period": [-1, -1, -2, "all"],
}
LARGE, LONG = 50, 10  # one design in so many has thousands of groups, or forty periods
TILT = 1.6
TREATED_VARIANCE = 8  # times the controls', as in Texas


def features(seed):
    """A seed's features, changed where they cannot go together."""
    rng = np.random.default_rng([seed, 0])
    f = {name: values[rng.integers(len(values))] for name, values in FEATURES.items()}
    if seed % LARGE == LARGE - 1:
        f |= {"groups": int(rng.choice([1000, 2000])), "periods": min(f["periods"], 4)}
        f |= {"rows": "cells", "model": "plain", "neighbours": False}
        f["treated"] = 150 if f["treated"] in (2, 6) else f["treated"]
    elif seed % LONG == 3:  # a test that ranks periods needs twenty of them, and one start
        f |= {"groups": min(f["groups"], 20), "periods": 40, "start": int(rng.integers(28, 39))}
        f |= {"rows": "cells", "timing": "common", "holes": "none", "effects": "pooled"}
    if f["rows"] != "cells":
        f["periods"] = min(f["periods"], 6)
    everyone = f["treated"] == "all"
    f["treated"] = {"half": f["groups"] // 2, "all": f["groups"]}.get(f["treated"], f["treated"])
    if not everyone:
        f["treated"] = min(f["treated"], f["groups"] // 2)
    if f["periods"] < 6:
        f["holes"], f["base_period"] = "none", -1
        f["model"] = "plain" if f["model"] == "trends" else f["model"]
    if f["periods"] == 2:
        f["timing"], f["effects"] = "dose" if f["timing"] == "dose" else "common", "pooled"
    if f["holes"].startswith("short") and f["base_period"] == -2:
        f["base_period"] = -1
    if everyone:
        f["timing"] = "staggered" if f["timing"] == "staggered" else "dose"
        f["comparison"] = "not_yet_treated"
    if f["effects"] == "event_time" and (f["timing"] in ("dose", "reversing")):
        f["timing"] = "staggered"
    if f["effects"] == "event_time" and f["model"] == "trends":
        f["model"] = "plain"
    if f["effects"] == "by_group" and not 2 <= f["treated"] <= 6:
        f["effects"] = "pooled"
    if f["model"] == "one region" and not 2 <= f["treated"] <= 6:
        f["model"] = "4 regions"
    if f["model"].startswith("regions of") and f["treated"] > 6:
        f["model"] = "4 regions"
    # What the data cannot show, no warning can tell: a treated group's own noise needs a history,
    # and so do sizes that the spec does not give.
    unseen = f["periods"] < 12 or f["holes"] == "short treated" or everyone
    if f["volatility"] == "treated" and unseen:
        f["volatility"] = "random"
    if f["volatility"] == "random" and "region" in f["model"]:
        f["volatility"] = "equal"
    if f["sizes"] == "hidden" and f["weights"] != "size" and f["who"] != "random":
        f["weights"] = "size"
    return f


@dataclass
class Design:
    """The rows of a design, and the covariance of their errors."""

    seed: int
    features: dict
    spec: dict = field(init=False)
    rows: pd.DataFrame = field(init=False)

    def __post_init__(self):
        f, rng = self.features, np.random.default_rng([self.seed, 1])
        groups, count = f["groups"], f["treated"]
        self.size = np.ones(groups) if f["sizes"] == "equal" else rng.lognormal(0, 0.8, groups)
        order = {
            "random": rng.permutation(groups),
            "smallest": np.argsort(self.size, kind="stable"),
            "largest": np.argsort(-self.size, kind="stable"),
        }[f["who"]]
        self.treated, self.controls = order[:count], rng.permutation(order[count:])
        self.treatment = self._treatment(rng)
        self.regions = self._regions(rng)
        self.places = self._places(rng)
        self.rows = self._rows(rng, self._present(rng))
        self.spec = {"group": "g", "time": "t", "treatment": "d", "seed": self.seed}
        self.spec |= self._spec()

    def _treatment(self, rng):
        f, periods = self.features, self.features["periods"]
        treatment = np.zeros((f["groups"], periods))
        first = min(3, periods // 2)
        if f["volatility"] == "treated":
            first = 8
        common = f.get("start") or rng.integers(max(first, periods // 2), max(periods - 1, 2))
        for group in self.treated:
            start = common if f["timing"] == "common" else rng.integers(first, periods)
            treatment[group, start:] = 1.0
            if f["timing"] == "reversing":
                treatment[group, start + rng.integers(1, 4) :] = 0.0
            if f["timing"] == "dose":
                treatment[group] *= np.cumsum(rng.exponential(size=periods)).round(3)
        return treatment

    def _regions(self, rng):
        model, groups = self.features["model"], self.features["groups"]
        regions = np.zeros(groups, dtype=int)
        if model == "one region":  # holds every treated group, and two controls
            order = np.r_[self.treated, self.controls]
            regions[order] = np.arange(groups) // (len(self.treated) + 2)
        elif model.startswith("regions of"):  # with one treated group each, at most
            count = groups // int(model.split()[-1])
            regions[np.r_[self.treated, self.controls]] = np.arange(groups) % count
        elif model == "4 regions":
            regions = rng.permutation(np.digitize(np.arange(groups) / groups, [0.17, 0.41, 0.66]))
        return regions

    def _places(self, rng):
        """Degrees on a square; with neighbours, the treated are those nearest to its corner."""
        places = rng.uniform(0, 20, (self.features["groups"], 2))
        nearest = places[np.argsort(np.hypot(*places.T))]
        places[np.r_[self.treated, self.controls]] = nearest
        return places

    def _present(self, rng):
        holes, present = self.features["holes"], np.ones(self.treatment.shape, dtype=bool)
        periods, start = present.shape[1], int(np.argmax(self.treatment.any(axis=0)))
        others = self.controls if len(self.controls) else self.treated
        if holes == "random":
            present[others] = rng.random((len(others), periods)) > 0.2
            present[:, 0] |= present.sum(axis=1) < 2
        elif holes == "short controls":
            near = np.abs(np.arange(periods) - start + 0.5) < (2 if periods > 8 else 1)
            present[others[: len(others) * 3 // 4]] = near
        elif holes == "short treated":
            present[self.treated[:3], : start - 1] = False
        return present

    def _rows(self, rng, present):
        f = self.features
        per_cell = {"cells": 1, "triple": 2}.get(f["rows"]) or np.clip(2 * self.size, 1, 5).round()
        counts = (present * np.reshape(per_cell, (-1, 1))).astype(int)
        cell = np.repeat(np.arange(counts.size), counts.ravel())
        g, t = np.divmod(cell, f["periods"])
        person = np.arange(len(cell)) - np.searchsorted(cell, cell)
        people = np.ceil(40 * self.size)[g] if f["rows"] in ("cells", "triple") else 1.0
        weight = {"size": self.size, "random": rng.lognormal(0, 0.8, f["groups"])}.get(
            f["weights"], np.ones(f["groups"])
        ).copy()
        if f["weights"] == "one treated":
            weight[self.treated[0]] = 20 if len(self.treated) < 12 else 30
        if f["weights"] == "one control" and len(self.controls):
            weight[self.controls[0]] = len(self.controls) - 1
        columns = {"g": g, "t": 2000 + t, "d": self.treatment[g, t], "person": 10 * g + person}
        columns |= {"exposed": person, "n": people, "w": weight[g], "region": self.regions[g]}
        columns |= {
            "x": rng.normal(size=len(g)),
            "lat": self.places[g, 0],
            "lon": self.places[g, 1],
        }
        return pd.DataFrame(columns)

    def _spec(self):
        f = self.features
        given = {
            "weights": f["weights"] != "none" and "w",
            "cell_size": f["rows"] in ("cells", "triple") and f["sizes"] != "hidden" and "n",
            "unit": f["rows"] == "units" and "person",
            "triple": f["rows"] == "triple" and {"column": "exposed", "exposed": [1]},
            "trends": f["model"] == "trends",
            "period_by": "region" in f["model"] and "region",
            "covariates": f["covariate"] and ["x"],
            "coordinates": f["neighbours"] and ["lat", "lon"],
            "effects": list(dict.fromkeys(["pooled", f["effects"]])),
        }
        if f["effects"] == "event_time":
            given |= {"comparison": f["comparison"], "base_period": f["base_period"]}
            given |= {"window": [-3, 1]}
        return {key: value for key, value in given.items() if value}

    @cached_property
    def shift(self):
        """What an effect of one adds to each row."""
        reached = self.rows.exposed == 1 if self.features["rows"] == "triple" else 1
        return (self.rows.d * reached).to_numpy()

    @cached_property
    def contrast(self):
        """Roughly, each row's weight in a plain difference in differences."""
        rows, left = self.rows, pd.Series(self.shift)
        for by in ([rows.region, rows.t], rows.g):
            left -= (left * rows.w).groupby(by).transform("sum") / rows.w.groupby(by).transform(
                "sum"
            )
        return (left * rows.w).to_numpy()

    @cached_property
    def roots(self):
        """A root of the rows' covariance and its inverse, in blocks of rows that are correlated."""
        linked = self.features["neighbours"] or "region" in self.features["model"]
        blocks = np.split(np.arange(len(self.rows)), np.flatnonzero(np.diff(self.rows.g)) + 1)
        columns = {name: column.to_numpy() for name, column in self.rows.items()}
        roots = [
            linalg.cholesky(self._covariance({k: v[at] for k, v in columns.items()}), lower=True)
            for at in ([slice(None)] if linked else blocks)
        ]
        inverses = [linalg.lapack.dtrtri(root, lower=True)[0] for root in roots]
        return [each[0] if linked else sparse.block_diag(each, "csr") for each in (roots, inverses)]

    def _covariance(self, rows):
        """An AR(1) for each group, and noise for each person."""
        f = self.features
        g, t = rows["g"], rows["t"]
        same = g[:, None] == g
        across = 1.0 * same
        if f["neighbours"]:
            distances = np.linalg.norm(self.places[g, None] - self.places[g], axis=-1)
            across = 0.4 * across + 0.6 * np.exp(-distances / 6)
        over_time = f["rho"] ** np.abs(t[:, None] - t) / (1 - f["rho"] ** 2) ** 0.5
        covariance = f.get("shocks", 0.5) * over_time * across
        if f["rows"] == "triple":
            covariance *= rows["exposed"][:, None] == rows["exposed"]
        noise = 40 / rows["n"] if f["rows"] in ("cells", "triple") else np.full(len(g), 2.0)
        covariance += np.diag(noise * (0.1 if f["sizes"] == "equal" else 1.0))
        if f["volatility"] == "treated":
            scale = np.where(np.isin(g, self.treated), TREATED_VARIANCE**0.5, 1.0)
            covariance *= np.outer(scale, scale)
        # What the model's fixed effects absorb is random too, so that ignoring it shows.
        covariance += 4.0 * same
        if f["rows"] == "units":
            covariance += rows["person"][:, None] == rows["person"]
        if f["model"] == "trends":
            covariance += 0.1 * same * np.outer(t - self.rows.t.mean(), t - self.rows.t.mean())
        if "region" in f["model"]:
            covariance += (self.regions[g][:, None] == self.regions[g]) * over_time
        return covariance

    def draw(self, replication, tilted=False):
        """An outcome, and the normal law of the multiple of `shift` in it, given all the rest.

        Returns the outcome, then that multiple as observed, its standard deviation, and the draw's
        weight. If `tilted`, the rest of the plain estimate's error is drawn too wide, so that few
        draws reach the tail, and the weight makes up for that.
        """
        rng = np.random.default_rng([self.seed, 2, replication])
        normals, scale = rng.normal(size=len(self.rows)), np.ones(len(self.rows))
        if self.features["volatility"] == "random":
            scale = rng.lognormal(0, 0.3, self.features["groups"])[self.rows.g]
        root, inverse = self.roots
        direction, weight = inverse @ (self.shift / scale), 1.0
        precision = direction @ direction
        if tilted:
            rest = root.T @ (self.contrast * scale)
            rest -= direction * (direction @ rest) / precision
            rest /= np.linalg.norm(rest)
            size = rest @ normals
            normals += (TILT - 1) * size * rest
            weight = TILT * np.exp((1 - TILT**2) * size**2 / 2)
        outcome = root @ normals
        outcome = outcome * scale + 0.5 * self.rows.x.to_numpy() * self.features["covariate"]
        return outcome, direction @ normals / precision, precision**-0.5, weight
