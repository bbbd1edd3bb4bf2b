"""The basis with many covariates or periods, against dense projections."""

import numpy as np
import pandas as pd
import pytest

import didfew
from didfew.analysis.study import prepare
from didfew.spec.document import load

pytestmark = pytest.mark.usefixtures("no_trials")

ROLES = {"outcome": "y", "group": "g", "time": "t", "treatment": "d", "weights": "w"}


def study(groups, periods, levels, rows):
    random = np.random.default_rng(levels)
    sizes = {"g": groups, "t": periods, "k": levels}
    frame = pd.DataFrame({name: random.integers(size, size=rows) for name, size in sizes.items()})
    frame["d"] = 1 * ((frame.g == 0) & (frame.t >= periods // 2))
    frame["region"] = frame.g % 2
    frame["coarse"] = frame.k // 7  # collinear with the levels
    # Nearly so, and equally in every shape: cross-products lose twice these digits.
    frame["near"] = frame.k + 1e-4 * frame.k.std() * random.normal(size=rows)
    return frame.assign(y=random.normal(size=rows), w=random.uniform(0.5, 2, rows))


@pytest.mark.parametrize("regions", [False, True])
@pytest.mark.parametrize("shape", [(6, 5, 70, 400), (6, 4, 300, 900), (6, 90, 3, 600)])
def test_the_fit_and_the_groups_products_equal_dense_ones(shape, regions):
    frame = study(*shape)
    spec = ROLES | {"covariates": ["k", "coarse", "near"], "categorical": ["k", "coarse"]}
    fit = prepare(load(spec | {"period_by": "region" if regions else None}), frame).outcomes[0].fit
    basis, root = fit.design.basis, np.sqrt(frame.w.to_numpy())

    periods = 2 * frame.t + regions * frame.region
    dummies = [pd.get_dummies(each).to_numpy(float) for each in (frame.g, periods, frame.k)]
    dense = np.column_stack([frame.d, frame.near - frame.k, *dummies]) * root[:, None]
    slopes, _, rank, _ = np.linalg.lstsq(dense, frame.y * root, rcond=1e-10)
    assert (fit.estimate, fit.design.parameters) == (pytest.approx(slopes[0], abs=1e-8), rank)
    squares = np.bincount(frame.g, (frame.y * root - dense @ slopes) ** 2)
    np.testing.assert_allclose((fit.residuals**2).sum(axis=1), squares, rtol=1e-7)

    flat = basis.covariates.reshape(len(basis.kept), -1)
    np.testing.assert_allclose(flat @ flat.T, np.eye(len(flat)), atol=1e-12)
    coordinates = np.random.default_rng(0).normal(size=(3, basis.size))
    vectors = np.array([basis.combine(each) for each in coordinates])
    pairs = np.einsum("igr,jgr->ijg", vectors, vectors)
    np.testing.assert_allclose(basis.pair_products(coordinates), pairs, atol=1e-9)
    products = basis.group_products(coordinates, coordinates[::-1])
    np.testing.assert_allclose(products, pairs[[0, 1, 2], [2, 1, 0]], atol=1e-9)


def test_a_long_panels_shortcut_for_placebos_changes_nothing(monkeypatch):
    frame, spec = study(8, 120, 1, 3000), ROLES | {"methods": ["ri_t"], "period_by": "region"}
    found = didfew.run(spec, frame).null_distributions
    monkeypatch.setattr("didfew.engine.basis._LONG", 1000)
    pd.testing.assert_frame_equal(found, didfew.run(spec, frame).null_distributions, rtol=1e-9)
