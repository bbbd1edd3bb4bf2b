"""Bad specs and designs: each gets its place, its cause and a way out."""

import pytest
from small_study import panel, write_study

import didfew
from didfew.spec.document import load
from didfew.spec.model import Spec

pytestmark = pytest.mark.usefixtures("no_trials")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("sed: 1", ":8: unknown key 'sed'. Did you mean 'seed'?"),
        ("seed: 1\nseed: 2", ":9: key 'seed' is already on line 8. Keep one."),
        ("level: 95", ":8: level cannot be '95'. It must be less than 1."),
        ("null_value: nan", "It must be a finite number."),
        ("draws: 99999999999", "It must be less than or equal to 10000000."),
        ("estimator: twostep", "Did you mean 'two_step'?"),
        ("group:", ":7: the key 'group' has no value. Fill it in."),
        ("treatment: {start: {S05: 2000}}", "There is no pre-period in S05."),
        ("covariates: [x, x]", "'x' is listed twice"),
        ("covariates: [x", "not valid YAML"),
        ("seed: !!python/object/apply:os.getpid []", "has no meaning in a spec"),
        ("methods:\n  - cluster\n  - conley_tabor", ":10: unknown method 'conley_tabor'. Did you mean 'conley_taber'?"),
        ("methods:\n  - name: ri_t\n    timeing: size", ":10: ri_t has no option 'timeing'. Did you mean 'timing'?"),
        ("methods:\n  - name: wild\n    multiplier: web", ":10: methods.multiplier cannot be 'web'. Did you mean 'webb'?"),
        ("methods: [{name: hagemann, rho: -1}]", "It must be greater than 0."),
        ("methods: [ri_t, {name: ri_t, draws: 9}]", "two methods are labelled 'ri_t'. Give one a `label`"),
        ("methods: [{name: ri_t, strata: regoin}]", "'regoin' is not in panel.csv"),
        ("methods: [{name: sign_changes, matches: {S00: [S9]}}]", "group 'S9' is not in the data. Did you mean"),
        ("methods: [{name: sign_changes, matches: {S00: [S09]}}]", "group 'S01' is missing or out of place"),
        ("methods: [{name: ferman_pinto, variance_by: x}]", "'x' is missing or not positive in group S00"),
        ("methods: [{name: synthetic_control, predictors: [{column: x, period: 1900}]}]", "period '1900' is not in the data"),
        ("methods: [{name: synthetic_control, predictors: [{column: x, strat: 2000}]}]", "Did you mean 'start'?"),
        ("treatment: {groups: [S1], start: 2003}", "Did you mean"),
        ("treatment: {groups: [S01]}", "give a column name, {groups: [...], start: PERIOD}"),
        ("data: {path: panel.csv, where: year < 2003}", "treatment never changes"),
        ("data: {path: panel.csv, where: \"state in ['S00', 'S01'] and year != 2003\"}", "changes alike in all 2 groups, so there are no controls"),
        ("covariates: [x, copy]", "the covariates absorb the effect: treatment is a combination of 'copy'"),
        ("period_by: state", "absorb the effect"),
        ("weights: x\ncovariates: []", "negative"),
        ("estimator: two_step_logit", ":8: a logit first step needs an outcome of 0 or 1"),
        ("fixed_effects: [group]", "use [group, time] or [time]"),
        ("fixed_effects: [time]\ntrends: true", ":9: `trends` includes group effects"),
        ("unit: w", "unit"),
        ("unit: w\nestimator: cell_means", "Use `estimator: one_step`"),
        ("window: [-2, 2]", "`window` needs `event_time`"),
        ("effects: event_time\nwindow: [7, 9]", ":9: the window [7, 9] holds no data: event times run from -4 to 2"),
        ("comparison: not_yet_treated", ":8: `comparison` needs `event_time` among `effects`"),
        ("base_period: all", ":8: `base_period` needs `event_time` among `effects`"),
        ("bin_ends: true", ":8: `bin_ends` needs `event_time` among `effects`"),
        ("effects: event_time\nbin_ends: true", ":9: `bin_ends` pools the event times beyond a `window`"),
        ("effects: event_time\nbase_period: 0", ":9: base_period"),
        ("effects: event_time\nbase_period: -5", ":9: the base period -5 has no data: no treated group is observed before event time -4"),
        ("effects: event_time\ncomparison: never_treated\ndata: {path: panel.csv, where: \"state in ['S00', 'S01']\"}", ":8: the comparison `never_treated` has no groups"),
        ("effects: event_time\nbase_period: -2\ndata: {path: panel.csv, where: \"state in ['S00', 'S01']\"}", "the comparison `not_yet_treated` has no groups for any treated cell"),
        ("effects: event_time\ntrends: true", "an event study compares plain changes"),
        ("horizon: [3, 1]", "the first and the last event time, from 0 up"),
        ("horizon: [7, 9]", "no treated cell lies in the horizon"),
        ("anticipation: 9", "too few cells are left"),
    ],
)  # fmt: skip
def test_refusal(tmp_path, extra, message):
    frame = panel().assign(copy=lambda rows: rows.law + rows.year, dose=lambda rows: 2 * rows.law)
    with pytest.raises(didfew.DidfewError) as refusal:
        didfew.run(write_study(tmp_path, extra, frame))
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)
    assert "study.yaml" in str(refusal.value) or "panel.csv" in str(refusal.value)


def test_a_group_with_no_pre_period_is_named(tmp_path):
    extra = "effects: [pooled, event_time]\ntreatment: {start: {S00: 2003, S05: 2000}}"
    notes = didfew.run(write_study(tmp_path, extra)).summaries[0].notes
    assert "Left out of the event study, having no pre-period: S05." in notes


def test_yaml_guesses_nothing(tmp_path):
    frame = panel().replace({"state": {"S00": "NO", "S01": "06"}}).rename(columns={"x": "on"})
    extra = "covariates: [on]\ntreatment: {groups: [NO, 06], start: 2003}"
    groups = didfew.run(write_study(tmp_path, extra, frame)).groups
    assert set(groups.query("treated").group) == {"NO", "06"}


def test_overrides_reach_into_lists_and_short_forms(tmp_path):
    path = write_study(tmp_path, "methods: [cluster, ri_t]\nweights: w")
    overrides = ["methods.1.draws=9", "data.where=year > 2000", "weights=", "level=0.9"]
    spec = load(path, overrides).validate(Spec)
    assert (spec.methods[1].name, spec.methods[1].draws, spec.level) == ("ri_t", 9, 0.9)
    assert (spec.data.path, spec.data.where, spec.weights) == ("panel.csv", "year > 2000", None)
    with pytest.raises(
        didfew.DidfewError, match=r"study.yaml \(--set level\): level cannot be 'x'"
    ):
        load(path, ["level=x"]).validate(Spec)
    with pytest.raises(didfew.DidfewError, match="expected KEY=VALUE"):
        load(path, ["level"])
