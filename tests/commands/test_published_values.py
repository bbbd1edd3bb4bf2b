"""Published and independently computed values, through the command line.

A value must round to the digits given. Sampled ones are allowed four Monte Carlo errors more.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from didfew.methods.classical.autoregression import Limit
from didfew.methods.classical.hagemann import weight

pytestmark = pytest.mark.usefixtures("no_trials")

GEORGIA = "data.where=chst == 0 or state == 58"
MANY = 199_999


def rounds_to(text, slack=0.0):
    return pytest.approx(
        float(text), abs=0.5 * 10.0 ** -len(text.partition(".")[2]) + slack + 1e-15
    )


@pytest.fixture
def results(cli, tmp_path):
    def run(spec, *settings):
        done = cli("run", spec, "--out", "out", *(f"--set={each}" for each in settings))
        assert done.returncode == 0, done.stderr
        return pd.read_parquet(tmp_path / "out/results.parquet").set_index("label")

    return run


@pytest.fixture
def merit(results, root, reference_data):
    def run(spec, *settings, file="merit.csv"):
        return results(
            root / f"specs/merit/{spec}.yaml", f"data.path={reference_data / file}", *settings
        )

    return run


@pytest.fixture
def proposition_99(results, reference_data, tmp_path):
    (tmp_path / "prop99.yaml").write_text(
        f"data: {reference_data / 'california_prop99.csv'}\n"
        "outcome: PacksPerCapita\ngroup: State\ntime: Year\ntreatment: treated\n"
    )
    return lambda *settings: results("prop99.yaml", *settings)


def bounds(row):
    return [row.ci_lower, row.ci_upper]


def four_decimals(row):
    """Two of the paper's clustered bounds are met only through a fourth decimal: it prints
    0.025503 as 0.025, and 0.028503 as 0.028.
    """
    return [round(end, 4) for end in bounds(row)]


@pytest.mark.parametrize(
    ("estimator", "estimate", "by_cell", "cluster", "exact", "authors"),
    [
        ("two_step", "0.077771", "0.025 0.130", "0.058 0.097", "-0.0257 0.2067", "-0.0105 0.2067"),
        ("two_step_logit", "0.359322", "0.119 0.600", "0.274 0.444",
         "-0.0825 0.9093", "-0.0390 0.9093"),
        ("one_step", "0.072167", "0.025 0.119", "0.050 0.094", "-0.0281 0.2109", "-0.0149 0.2123"),
    ],
)  # fmt: skip
def test_conley_taber_table_1(merit, estimator, estimate, by_cell, cluster, exact, authors):
    table = merit("georgia", f"estimator={estimator}")
    assert list(table.estimate) == [rounds_to(estimate)] * 4
    for label, ends in zip(table.index, (by_cell, cluster, exact, authors), strict=True):
        assert four_decimals(table.loc[label]) == [rounds_to(end) for end in ends.split()], label
    assert "39/42 = 92.9%" in table.note["conley_taber_authors"]
    if estimator == "two_step_logit":
        row = table.loc["conley_taber_authors"]
        # By the formula of the paper's footnote 18, which starts from 0.45 to two decimals.
        expected = special.expit(special.logit(0.45) + np.array([-0.039, 0.909])) - 0.45
        assert [row.probability_lower, row.probability_upper] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("estimator", "estimate", "cluster", "conley_taber"),
    [
        ("two_step", "0.051209", "0.028 0.074", "0.0116 0.0915"),
        ("two_step_logit", "0.228519", "0.127 0.330", "0.056 0.404"),
        ("one_step", "0.033746", "0.008 0.059", "-0.0039 0.0919"),
    ],
)
def test_conley_taber_table_2(merit, estimator, estimate, cluster, conley_taber):
    methods = "methods=[cluster, conley_taber]"
    table = merit(
        "ten_states", f"estimator={estimator}", methods, f"draws={MANY}", file="merit.dta"
    )
    assert list(table.estimate) == [rounds_to(estimate)] * 2
    assert four_decimals(table.loc["cluster"]) == [rounds_to(end) for end in cluster.split()]
    # The standard error of a normal 2.5% quantile is 2.67 sd / sqrt(draws); both sides have one.
    row = table.loc["conley_taber"]
    error = 2.67 * (row.ci_upper - row.ci_lower) / 3.92 * np.sqrt(2 / MANY)
    assert bounds(row) == [rounds_to(end, 4 * error) for end in conley_taber.split()]


def test_mackinnon_webb_table_2(merit):
    expected = {
        "cluster": "0.01035",
        "young": "0.0362",
        "ri_beta": "0.115",
        "ri_t": "0.033",
        "beta_by_size": "0.099",
        "t_by_size": "0.032",
        "wild_cluster": "0.0215",
        "wild": "0.030",
    }
    methods = (
        "methods=[cluster, young, effective_clusters, ri_beta, ri_t, wild_cluster, "
        "{name: wild, draws: 9999}, {name: ri_beta, timing: size, label: beta_by_size}, "
        "{name: ri_t, timing: size, label: t_by_size}]"
    )
    table = merit("ten_states", methods, f"draws={MANY}").fillna({"p_value_mc_error": 0.0})
    for label, p_value in expected.items():
        row = table.loc[label]
        assert row.p_value == rounds_to(p_value, 4 * row.p_value_mc_error), label
    assert table.statistic["cluster"] == rounds_to("2.6646")
    by_effective_clusters = 2 * stats.t.sf(0.033746495 / 0.012664629, 8.18027)
    assert table.p_value["effective_clusters"] == pytest.approx(by_effective_clusters, rel=1e-5)


STANDARD_ERRORS = {
    "ten states": (
        "0.033746495 8.18027",
        {"iid": "0.014701949", "robust": "0.014516595", "cluster": "0.012664629",
         "cr2": "0.013475729 7.18212", "young": "0.013574588 8.46432",
         "jackknife": "0.014455692", "jackknife_adjusted": "0.013365914 5.90922"},
        {},
    ),
    "Georgia": (
        "0.072167459 1.03307",
        {"iid": "0.043354718", "robust": "0.040973864", "cluster": "0.010750944",
         "cr2": "0.011055964 22.8058", "young": "0.085378449 23.8196"},
        {"ri_beta": 12 / 42, "ri_t": 13 / 42},
    ),
    "organ donations": (
        "-0.022458974 1.07834",
        {"iid": "0.020496858", "robust": "0.0047064454", "cluster": "0.0067207655",
         "cr2": "0.0060203553 25.000000", "young": "0.031282684 25.000000"},
        {"ri_beta": 5 / 27, "ri_t": 5 / 27, "conley_taber": 6 / 27},
    ),
    "Proposition 99": (
        "-27.349111 1.0533",
        {"iid": "4.4094545", "robust": "2.9379233", "cluster": "2.8487415",
         "cr2": "2.7671447 37.000000", "young": "17.280813 37.000000"},
        {"ri_beta": 5 / 39, "ri_t": 5 / 39, "conley_taber": 8 / 39},
    ),
}  # fmt: skip


@pytest.mark.parametrize("data", STANDARD_ERRORS)
def test_standard_errors_and_exact_p_values(request, results, root, data):
    fit, errors, p_values = STANDARD_ERRORS[data]
    methods = f"methods=[{', '.join([*errors, *p_values, 'effective_clusters'])}]"
    if data == "organ donations":
        table = results(root / "specs/organ_donations.yaml", methods)
    elif data == "Proposition 99":
        table = request.getfixturevalue("proposition_99")(methods)
    else:
        table = request.getfixturevalue("merit")(
            "ten_states", methods, *[GEORGIA] * (data == "Georgia")
        )
    row = table.loc["effective_clusters"]
    assert [row.estimate, row.df] == [rounds_to(value) for value in fit.split()]
    for label, values in errors.items():
        expected = [rounds_to(value) for value in values.split()]
        assert [table.std_error[label], table.df[label]][: len(expected)] == expected, label
    assert {label: table.p_value[label] for label in p_values} == p_values


def test_synthetic_california_from_outcomes(proposition_99, tmp_path):
    row = proposition_99("methods=synthetic_control").iloc[0]
    assert (row.estimate, row.p_value) == (rounds_to("-19.5136"), 3 / 39)
    weights = pd.read_parquet(tmp_path / "out/synthetic_weights.parquet").query("weight > 0")
    expected = {"Utah": "0.3939", "Montana": "0.2318", "Nevada": "0.2049"}
    expected |= {"Connecticut": "0.1091", "New Hampshire": "0.0454", "Colorado": "0.0148"}
    found = dict(zip(weights.donor, weights.weight, strict=True))
    assert found == {state: rounds_to(value) for state, value in expected.items()}
    assert pre_period_error(tmp_path) == rounds_to("2.7437")


@pytest.mark.long
def test_synthetic_california_from_predictors(results, root, reference_data, tmp_path):
    table = results(
        root / "specs/proposition_99.yaml", f"data.path={reference_data / 'smoking.dta'}"
    )
    assert pre_period_error(tmp_path) <= 3.16
    weights = pd.read_parquet(tmp_path / "out/synthetic_weights.parquet").query("weight > 0.005")
    assert set(weights.donor) == {"Utah", "Nevada", "Montana", "Colorado", "Connecticut"}
    assert table.estimate.iloc[0] == rounds_to("-19")


def pre_period_error(folder):
    gaps = pd.read_parquet(folder / "out/synthetic_gaps.parquet").query("~placebo & ~post")
    return np.mean(gaps.gap**2)


@pytest.mark.parametrize(
    ("controls", "alpha", "published"),
    [(10, 0.10, 0.6333), (15, 0.05, 0.5752), (20, 0.05, 0.5020), (25, 0.025, 0.5656)],
)
def test_hagemann_table_1(controls, alpha, published):
    """The table holds the first multiple of 0.0001 that meets the bound."""
    assert published - 1e-4 < weight(controls, 2.0, alpha) <= published


@pytest.mark.parametrize(("periods", "limit"), [(12, "0.433"), (30, "0.541")])
def test_limit_of_the_ar_coefficient(periods, limit):
    assert Limit({periods: 1}, 1, 1)(np.array([0.6]))[0] == rounds_to(limit)
