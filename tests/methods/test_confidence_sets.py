"""Every confidence set is the set of null values that its own test does not reject."""

import numpy as np
import pytest
from designs import TAILS, for_designs, make, mixed
from oracles.catalogue import expect
from oracles.panel import panel
from oracles.ranking import close, row_of

from didfew.inversion.counting import Tally
from didfew.inversion.search import Search
from didfew.methods.registry import NAMES

pytestmark = pytest.mark.usefixtures("no_trials")

VARIANTS = [
    {"name": "conley_taber", "label": "gamma", "variant": "gamma"},
    {"name": "conley_taber", "label": "authors", "convention": "authors"},
    {"name": "wild_cluster", "label": "wcu", "impose_null": False, "multiplier": "webb"},
    {"name": "wild_cluster", "label": "wcr_s", "residuals": "jackknife"},
    {"name": "fgls", "label": "fgls_ri_t", "inference": "ri_t"},
    {"name": "conformal", "label": "conformal_sc", "counterfactual": "synthetic_control"},
]
AWKWARD = [
    ("conley_taber", 78, "disjoint"),
    ("conley_taber", 91, "unbounded"),
    ("ferman_pinto", 4, "disjoint"),
    ("ri_beta", 10, "disjoint"),
    ("ri_beta", 27, "unbounded"),
    ("ri_t", 40, "disjoint"),
    ("wbri", 21, "disjoint"),
    ("wild", 15, "disjoint"),
    ("wild_cluster", 5, "disjoint"),
    ("wild_cluster", 109, "unbounded"),
]
# With one treated group or with five, this panel admits each method.
FRIENDLY = {"groups": 12, "periods": 20, "first_start": 16, "weighted": True, "covariates": ("x",)}


def inside(pieces, values):
    return np.array([any(lower <= at <= upper for lower, upper in pieces) for at in values])


def probes(pieces, estimate, scale, exact):
    """Points just on either side of each end, and distant ones. Only a set that is `exact` is
    sure to hold every narrow piece, so only that is tried at points in between.
    """
    ends = np.array([end for piece in pieces for end in piece if np.isfinite(end)])
    step = 1e-7 * np.maximum(np.abs(ends - estimate), scale)
    between = np.r_[np.linspace(0.013, 6, 40), np.geomspace(7, 1e4, 12)] if exact else []
    spread = np.append(between, 1e6) * scale
    return np.r_[ends - step, ends + step, estimate - spread, estimate + spread]


def assert_inverted(results):
    """Returns the findings that have a set."""
    found = [each for each in results.findings("y") if each.pieces is not None]
    for each in found:
        test, name = each.inference.test, (each.term, each.task.label, each.pieces)
        nulls = probes(each.pieces, test.estimate, test.scale, not isinstance(test, Search))
        kept = test.p_values(nulls) > 1 - each.level + 1e-12
        assert nulls[kept != inside(each.pieces, nulls)].tolist() == [], name
        assert (np.diff(np.ravel(each.pieces)) >= 0).all(), name
    return found


@pytest.mark.parametrize("tail", TAILS)
def test_p_crosses_alpha_at_the_ends_for_every_method(tail):
    bounded = set()
    for treated in (1, 5):
        case = make(3, treated=treated, **FRIENDLY)
        found = assert_inverted(case.run("all", *VARIANTS, tail=tail, level=0.7, draws=199))
        bounded |= {each.task.label for each in found if np.isfinite(each.pieces).any()}
    assert bounded == {*NAMES, *(entry["label"] for entry in VARIANTS)}


@for_designs(16, groups=[5, 7, 12])
def test_p_crosses_alpha_at_the_ends_in_any_design(case):
    seed = case.spec["seed"]
    keys = {"tail": TAILS[seed % 4], "level": [0.5, 0.8, 0.9][seed % 3], "draws": 79}
    assert len(assert_inverted(case.run("all", *VARIANTS, **keys))) > 5


@for_designs(4, groups=14, treated=[1, 3], timing="staggered", model="plain")
def test_p_crosses_alpha_at_the_ends_for_every_term(case):
    names, keys = ("conley_taber", "ferman_pinto"), {"level": 0.7, "draws": 79}
    assert assert_inverted(case.run(*names, effects=["by_group", "event_time"], **keys))


@pytest.mark.parametrize(("name", "seed", "shape"), AWKWARD)
def test_the_oracle_confirms_awkward_sets(name, seed, shape):
    case, entry = mixed(seed, groups=6), {"name": name, "draws": 39}
    results, dense = case.run(entry, level=0.8), panel(case)
    row, pieces = row_of(results, name), results.confidence_sets[["lower", "upper"]].to_numpy()
    assert (row.ci_shape, row.status) == (shape, "warning")
    assert (row.ci_lower, row.ci_upper) == (pieces.min(), pieces.max())
    ends = pieces[np.isfinite(pieces)]
    nulls = np.r_[ends - 1e-6, ends + 1e-6, -1e3, 1e3]
    p_values = np.array([expect(dense, entry, null).p_value(row.tail) for null in nulls])
    assert (p_values > 0.2 + 1e-12).tolist() == inside(pieces, nulls).tolist()


def test_ferman_pinto_finds_the_pieces_where_a_fitted_variance_nears_zero():
    case, entry = mixed(25, groups=[20, 30]), {"name": "ferman_pinto", "draws": 499}
    results = case.run(entry)
    (found,) = assert_inverted(results)
    test = found.inference.test
    nulls = test.estimate + test.scale * np.linspace(-8, 8, 33)
    assert inside(found.pieces, nulls).tolist() == (test.p_values(nulls) > 0.05 + 1e-12).tolist()
    assert len(found.pieces) == 3
    assert expect(panel(case), entry, np.mean(found.pieces[0])).p_value("equal") > 0.05
    assert "fitted variance nears zero" in row_of(results, "ferman_pinto").note


def test_a_piece_too_narrow_for_the_scan_is_added_if_the_null_value_lies_in_it():
    def statistics(shifts, part):
        draws = np.linspace(-1, 1, 99) + 9 * (np.abs(shifts[:, None] - 2.4) < 1e-3)
        return draws[:, part], shifts[:, None]

    test = Search(0.0, 1.0, "symmetric", statistics, 99, Tally(False), points=25)
    assert len(test.confidence_set(0.9)) == 1
    close(test.reported_set(0.9, -2.4), [(-2.401, -2.399), *test.confidence_set(0.9)])


def test_too_few_groups_for_the_level_give_the_whole_line():
    names = ["conley_taber", "ri_beta", "ri_t", "hagemann", "synthetic_control", "conformal"]
    table = make(2, groups=6, treated=1, periods=12, first_start=9).run(*names).results
    assert (table.p_value_min > 0.05).all()
    assert (table.ci_shape == "unbounded").all()
    assert (table.ci_lower == -np.inf).all() and (table.ci_upper == np.inf).all()
    assert table.note.str.contains("smallest possible p").all()


def test_a_p_value_equal_to_alpha_rejects():
    case = make(groups=20, treated=1)
    assert row_of(case.run("ri_beta", level=0.95), "ri_beta").ci_shape == "interval"
    case = make(groups=10, treated=1)
    assert row_of(case.run("ri_beta", level=0.9), "ri_beta").ci_shape == "interval"
    assert row_of(case.run("ri_beta", level=0.9001), "ri_beta").ci_shape == "unbounded"


@pytest.mark.parametrize("treated", [1, 5])
def test_the_set_does_not_depend_on_the_null_value(treated):
    case, keys = make(2, treated=treated, **FRIENDLY), {"level": 0.7, "draws": 199}
    first, *others = (case.run("all", *VARIANTS, null_value=at, **keys) for at in (0, 0.9, -400))
    for other in others:
        assert other.confidence_sets.equals(first.confidence_sets)
        for each in other.findings("y"):
            if each.pieces is not None:
                assert (each.p_value > 0.3 + 1e-12) == inside(each.pieces, [each.null])[0]


@for_designs(5)
def test_the_stored_curve_is_the_p_value_at_each_point(case):
    results = case.run("all", draws=79, level=0.8, tail=TAILS[case.spec["seed"] % 4])
    curves = dict(list(results.p_curves.groupby("label")))
    for each in results.findings("y"):
        if each.pieces is not None:
            test, curve = each.inference.test, curves[each.task.label]
            # At a jump, rounding decides which side a point is on.
            nulls = curve.null_value.to_numpy() + test.scale * np.c_[[-1e-8, 0, 1e-8]]
            direct = np.array([test.p_values(row) for row in nulls])
            assert (np.abs(direct - curve.p_value.to_numpy()).min(axis=0) < 1e-12).all()
