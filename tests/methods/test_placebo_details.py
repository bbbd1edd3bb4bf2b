"""Details of the placebo tests, each against a value that is worked out here."""

import numpy as np
import pytest
from designs import make, table
from oracles import families, terms
from oracles.catalogue import check_tails, expect
from oracles.draws import Source
from oracles.panel import panel
from oracles.ranking import close, diagnostics_of, draws_of, row_of

SIZES = np.array([10, 20, 40, 80, 160, 320, 640, 15, 30, 60, 120, 240])


def two_periods(changes, treated=(0,), sizes=None):
    case = table(np.column_stack([np.zeros(len(changes)), changes]), dict.fromkeys(treated, 1))
    return case if sizes is None else case.changed(case.frame.assign(n=sizes[case.frame.g]))


@pytest.mark.parametrize(
    ("rank", "symmetric", "equal"), [(0, 1, 0), (2, 5, 4), (3, 7, 6), (4, 8, 8), (7, 3, 2)]
)
def test_p_star_counts_the_other_groups(rank, symmetric, equal):
    """Of changes -4, ..., 4, the treated group has one. p* counts among the other eight."""
    case = two_periods(np.arange(-4.0, 5), treated=[rank])
    for tail, count in (("symmetric", symmetric), ("equal", equal), ("lower", rank)):
        close(diagnostics_of(case.run("ri_beta", tail=tail))["p_star"], count / 8)


def test_equal_tailed_p_star_of_sampled_draws():
    results = make(2, groups=12, treated=3).run("ri_t", draws=60, tail="equal", null_value=0.4)
    draws, observed = draws_of(results, "ri_t"), row_of(results, "ri_t").statistic
    count = min(np.sum(draws >= observed - 1e-9), np.sum(draws <= observed + 1e-9))
    assert 0 < count < 30
    close(diagnostics_of(results)["p_star"], 2 * count / 60)


@pytest.mark.parametrize("tail", ["equal", "symmetric"])
def test_the_monte_carlo_error_is_the_spread_of_p_over_seeds(tail):
    case = two_periods(np.random.default_rng(4).normal(size=30), treated=range(6))
    entries = [{"name": "ri_beta", "label": f"stream_{at}"} for at in range(300)]
    estimate = case.run("iid").results.estimate[0]
    rows = case.run(*entries, draws=200, tail=tail, null_value=estimate - 0.4).results
    assert 0.2 < rows.p_value.mean() < 0.6  # where the two tails' errors differ by half
    assert rows.p_value_mc_error.mean() == pytest.approx(rows.p_value.std(), rel=0.12)


def fitted_line(changes):
    """A and B of the paper, for W = change - mean change and a null of zero."""
    return np.polyfit(2 / SIZES, (changes - changes.mean()) ** 2, 1)[::-1]


SIGNS = np.resize([1.0, -1.0], 12)
STEEP, FALLING, RISING = SIGNS * 30 / SIZES, SIGNS * np.sqrt(SIZES) / 9, SIGNS * (1 + 9 / SIZES)


@pytest.mark.parametrize(
    ("changes", "used", "falls_back"),
    [
        (STEEP, lambda a, b: 2 / SIZES, True),  # A < 0: the variance is 1 / size
        (FALLING, lambda a, b: np.ones(12), True),  # B < 0: it is constant
        (RISING, lambda a, b: a + b * 2 / SIZES, False),
    ],
)
def test_ferman_and_pintos_fallback_and_rescaling(changes, used, falls_back):
    constant, slope = fitted_line(changes)
    assert ((constant + slope * 2 / SIZES).min() < 0) == falls_back
    variances = used(constant, slope)
    results = two_periods(changes, sizes=SIZES).run("ferman_pinto", draws=40)
    found = diagnostics_of(results)
    close([found["variance_constant"], found["variance_slope"]], [constant, slope])
    assert found["variance_fallback"] == falls_back
    close(found["variance_rescaling"], np.sqrt(variances[0] / variances.mean()))

    # Steps 4 and 5 of the paper's algorithm, with the run's random numbers.
    normalised = (changes - changes.mean()) / np.sqrt(variances)
    drawn = Source(40, (0, "ferman_pinto")).tuples([[*normalised, *-normalised]] * 12)[0]
    draws = np.array(drawn) @ (np.sqrt(variances) * np.r_[1, np.full(11, -1 / 11)])
    close(np.sort(draws_of(results, "ferman_pinto")), np.sort(draws))


def slivered():
    """Small panels whose set, with the paper's fit, has slivers."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        sizes = rng.integers(20, 400, 24)
        case = two_periods(rng.normal(size=24) * np.sqrt(0.2 + 60 / sizes), sizes=sizes)
        results = case.run("ferman_pinto", draws=499, level=0.9)
        if "central piece" in str(row_of(results, "ferman_pinto").note):
            yield case, results


def test_the_central_piece_comes_first_and_the_nonnegative_fit_has_no_other():
    found = [each for each, _ in zip(slivered(), range(3), strict=False)]
    assert len(found) == 3
    for case, results in found:
        row, pieces = row_of(results, "ferman_pinto"), results.confidence_sets
        (central,) = pieces[
            (pieces.lower < row.estimate) & (row.estimate < pieces.upper)
        ].itertuples()
        assert row.note.startswith(
            f"The central piece of the set is [{central.lower:.4g}, {central.upper:.4g}]"
        )
        entry = {"name": "ferman_pinto", "variance_fit": "nonnegative"}
        assert row_of(case.run(entry, draws=499, level=0.9), "ferman_pinto").ci_shape == "interval"


def test_the_nonnegative_fit_is_continuous_in_the_null():
    def jump(variance_fit):
        """What is left of the largest step in the draws, after zooming in on it a millionfold."""
        entry = {"name": "ferman_pinto", "variance_fit": variance_fit}
        (finding,) = two_periods(RISING, sizes=SIZES).run(entry, draws=50).findings("y")
        ends = -6, 8
        for _ in range(4):
            nulls = np.linspace(*ends, 101)
            draws = [finding.inference.test.distribution(null) for null in nulls]
            steps = np.abs(np.diff(draws, axis=0)).max(axis=1)
            ends = nulls[steps.argmax() :][:2]
        return steps.max()

    assert jump("nonnegative") < 1e-4 and jump("paper") > 1


@pytest.mark.parametrize("name", ["ri_beta", "ri_t", "wbri"])
def test_without_controls_the_doses_are_permuted(name):
    case = make(5, groups=5, treated=5, timing="dose", weighted=True, covariates=("x",))
    entry = {"name": name, "draws": 240}
    expected = expect(panel(case), entry, 0.3)
    assert name == "wbri" or (expected.enumerated and len(expected.draws) == 120)
    check_tails(case, entry, expected, 0.3, tails=["symmetric"])
    refused = row_of(case.run({"name": name, "timing": "size"}), name)
    assert refused.status == "not_applicable" and "`timing: random`" in refused.note


def test_draws_that_cannot_fit_are_refused_before_they_are_made():
    case = two_periods(np.random.default_rng(0).normal(size=200), treated=range(60))
    rows = case.run("conley_taber", "ri_t", "ferman_pinto", draws=10_000_000).results
    assert (rows.status == "not_applicable").all()
    assert rows.note.str.contains("`draws` of at most").all()


@pytest.mark.parametrize(("name", "unbalanced"), [("conley_taber", False), ("ferman_pinto", True)])
def test_rescaled_donors_equal_their_oracle(name, unbalanced):
    case = make(3, 8, weighted=True, unbalanced=unbalanced, covariates=("x",), model="period_by")
    entry = {"name": name, "draws": 23}
    results = check_tails(case, entry, expect(panel(case), entry, 0.4), 0.4, tails=["equal"])
    assert "are rescaled" in row_of(results, name).note


@pytest.mark.parametrize(
    ("name", "phrase"),
    [("conley_taber", "drawn in its place"), ("ferman_pinto", "errs on the high side")],
)
def test_spare_donors_and_the_cautious_fit_equal_their_oracle(name, phrase):
    outcomes = np.random.default_rng(8).normal(size=(14, 5))
    outcomes[np.arange(2, 12), np.resize([0, 1, 3, 4], 10)] = np.nan
    case = table(outcomes, {0: 3, 1: 3})
    case = case.changed(case.frame.assign(region=0))
    dense, source = panel(case), Source(59, (0, name, "event_time"))
    results = case.run(name, effects="event_time", draws=59, level=0.8, tail="equal")
    expected = getattr(families, name)(dense, terms.event_time(dense), source, "equal")
    expected.pointwise("att", 0.0).check(results, name, "att")
    assert phrase in row_of(results, name, "att").note
