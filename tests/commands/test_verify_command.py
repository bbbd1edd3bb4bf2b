"""`didfew verify`, and the promise that stored folders keep verifying."""

import json
import os
import platform
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import pytest
from in_process import command, flowing
from small_study import contents, panel, write_study

import didfew
from didfew.analysis.choice import Advice, Choice
from didfew.analysis.study import prepare
from didfew.methods import registry
from didfew.report.results import RunTables
from didfew.spec.document import load
from didfew.store import corrections
from didfew.store.corrections import Correction
from didfew.store.manifest import digest
from didfew.store.replay import replay_of
from didfew.store.stored import read_stored
from didfew.store.verify import verify_run


@pytest.fixture
def stored(tmp_path):
    return didfew.run(write_study(tmp_path)).save(tmp_path / "results/study")


@pytest.fixture
def verify(tmp_path):
    def run(*arguments):
        done = command(tmp_path, "verify", "study.yaml", *arguments)
        return done.returncode, flowing(done.stdout + done.stderr)

    return run


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


def rewrite(folder, table, change):
    """Change a table as another release might have written it, hash and all."""
    path = folder / f"{table}.parquet"
    change(pd.read_parquet(path)).to_parquet(path, index=False)
    edit_manifest(folder, lambda it: it["outputs"].update({path.name: digest(path.read_bytes())}))


def verdict(folder):
    replay = replay_of(load(folder.parent.parent / "study.yaml"), read_stored(folder))
    return verify_run(RunTables(replay.study(prepare(replay.document))), replay)


@pytest.mark.parametrize("kernel", [None, "Nehalem"])
def test_the_stored_folder_of_format_1_verifies(cli, root, kernel):
    if kernel and platform.machine() != "x86_64":
        pytest.skip("another BLAS kernel is chosen by an x86 name")
    fixture = root / "tests/formats/version_1"
    before = contents(fixture)
    environment = os.environ | ({"OPENBLAS_CORETYPE": kernel} if kernel else {})
    done = cli("verify", fixture / "study.yaml", env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "The spec changed" not in done.stdout
    assert contents(fixture) == before


def test_changed_data_are_named_as_the_reason(verify, tmp_path, stored):
    assert verify()[0] == 0
    frame = panel()
    frame.loc[4, "y"] += 0.01
    write_study(tmp_path, frame=frame)
    before = contents(tmp_path)
    code, said = verify()
    assert code == 1
    assert "y effect cluster: estimate" in said
    assert "Likely reason: The data changed: panel.csv." in said
    assert contents(tmp_path) == before


def test_what_auto_chooses_is_no_change_of_the_spec(tmp_path):
    stored = didfew.run(write_study(tmp_path, "methods: auto")).save(tmp_path / "results/study")
    assert verdict(stored) == ([], [])

    with pytest.MonkeyPatch.context() as patch:
        advise_otherwise(patch)
        didfew.run(tmp_path / "study.yaml").save(stored)
    assert verdict(stored).changes == []
    write_study(tmp_path, "methods: [auto, cr2]")
    assert verdict(stored).changes == ["The spec changed: methods."]


def test_reordered_rows_verify_and_the_change_is_mentioned(tmp_path, stored):
    write_study(tmp_path, frame=panel()[::-1])
    assert verdict(stored) == ([], ["The data changed: panel.csv."])


@pytest.mark.parametrize(
    ("extra", "key"), [("seed: 1", "seed"), ("level: 0.9", "level"), ("methods: all", "methods")]
)
def test_a_changed_spec_is_named_as_the_reason(tmp_path, stored, extra, key):
    write_study(tmp_path, extra)
    differences, changes = verdict(stored)
    assert differences[0].file == "results.parquet"
    assert changes == [f"The spec changed: {key}."]


def test_a_changed_version_is_named_as_the_reason(stored):
    rewrite(stored, "results", lambda rows: rows.assign(estimate=rows.estimate * (1 + 1e-5)))
    edit_manifest(stored, lambda it: it["versions"].update(numpy="1.0"))
    differences, changes = verdict(stored)
    assert [(each.where, each.places) for each in differences] == [
        ("y effect cluster: estimate", 5)
    ]
    assert changes[0].startswith("A version changed: numpy 1.0 to ")


def test_rounding_wording_and_later_additions_are_no_difference(stored):
    def earlier(rows):
        return rows.assign(estimate=rows.estimate * (1 + 1e-8), note="Other words").drop(
            columns="df"
        )

    rewrite(stored, "results", earlier)
    rewrite(stored, "diagnostics", lambda rows: rows[1:])
    edit_manifest(stored, lambda it: it["spec"].pop("trends"))
    assert verdict(stored) == ([], [])


@pytest.mark.parametrize("file", ["results.parquet", "p_curves.parquet", "manifest.json"])
def test_edited_and_missing_files_are_noticed(stored, file):
    (stored / file).write_bytes((stored / file).read_bytes()[:-9])
    assert [(each.file, each.stored) for each in verdict(stored).differences] == [(file, "edited")]
    (stored / file).unlink()
    assert [(each.file, each.stored) for each in verdict(stored).differences] == [(file, "missing")]


def test_no_folder_or_a_later_format_is_a_usage_error(verify, stored):
    assert verify("--out", "elsewhere")[0] == 2
    edit_manifest(stored, lambda it: it.update(format_version=2))
    code, said = verify()
    assert (code, "by a later didfew" in said) == (2, True)


def test_a_folder_that_a_killed_run_left_hidden_is_pointed_out(verify, stored):
    stored.rename(stored.with_name(".study.didfew-0.old"))
    code, said = verify()
    assert (code, "which is now .study.didfew-0.old" in said) == (2, True)


@pytest.mark.parametrize(("written", "checked_out"), [(b"\n", b"\r\n"), (b"\r\n", b"\n")])
def test_line_ends_that_git_changed_are_no_change(verify, tmp_path, written, checked_out):
    def set_line_ends(ends):
        for name, content in contents(tmp_path).items():
            if b"\0" not in content:  # Git's own test for text
                (tmp_path / name).write_bytes(content.replace(b"\r", b"").replace(b"\n", ends))

    write_study(tmp_path, "report: [markdown, latex, csv]")
    set_line_ends(written)
    assert command(tmp_path, "run", "study.yaml").returncode == 0
    set_line_ends(checked_out)
    assert verify() == (0, f"{Path('results/study')} agrees with a fresh run of study.yaml.")
    assert command(tmp_path, "run", "study.yaml").returncode == 0
    with (tmp_path / "results/study/report.md").open("ab") as report:
        report.write(checked_out)
    assert verify()[0] == 1


@pytest.mark.parametrize(("width", "blamed"), [(1e-9, True), (0.1, False)])
def test_a_piece_as_thin_as_rounding_error_is_named_as_the_reason(stored, width, blamed):
    def with_a_piece(rows):
        return pd.concat([rows, rows[:1].assign(piece=2, lower=9.0, upper=9 + width)])

    rewrite(stored, "confidence_sets", with_a_piece)
    (reason,) = verdict(stored).changes
    assert ("as thin as rounding error" in reason) == blamed


def from_release(folder, version="0.1.0"):
    """As a release before 0.3.0 wrote it, which recorded less."""

    def change(manifest):
        manifest["versions"]["didfew"] = version
        manifest.pop("asked", None)
        manifest.pop("own_methods", None)

    edit_manifest(folder, change)


def without_a_test(rows):
    rows.loc[0, ["estimate", "p_value", "ci_lower", "ci_shape"]] = None
    rows.loc[0, "status"] = "not_applicable"
    return rows


@pytest.mark.parametrize(
    ("table", "earlier"),
    [
        ("results", lambda rows: rows[1:]),
        ("results", lambda rows: rows.assign(status="ok")),
        ("results", without_a_test),
        ("null_distributions", lambda rows: rows[rows.label != "ri_t"]),
    ],
)
def test_only_an_earlier_release_may_have_said_less(stored, table, earlier):
    rewrite(stored, table, earlier)
    assert verdict(stored).differences
    from_release(stored)
    assert verdict(stored) == ([], [f"A version changed: didfew 0.1.0 to {didfew.__version__}."])


def test_what_an_earlier_release_stated_must_still_hold(stored):
    rewrite(stored, "results", lambda rows: rows.assign(df=rows.df.fillna(1)))
    rewrite(stored, "groups", lambda rows: pd.concat([rows, rows[:1].assign(group="gone")]))
    from_release(stored)
    assert [each.now for each in verdict(stored).differences] == ["null", "no row"]


@pytest.mark.parametrize(
    ("extra", "key"),
    [("methods: all", "methods"), ("effects: [pooled, by_group]", "effects"), ("", None)],
)
def test_more_rows_than_an_earlier_release_was_asked_for_are_a_change(tmp_path, stored, extra, key):
    from_release(stored)
    write_study(tmp_path, extra)
    differences, changes = verdict(stored)
    assert bool(differences) == bool(key)
    assert changes[:-1] == ([f"The spec changed: {key}."] if key else [])


def test_a_later_key_is_a_change_only_when_it_is_set(tmp_path, stored):
    edit_manifest(stored, lambda it: it["spec"].pop("trends"))
    from_release(stored)
    assert len(verdict(stored).changes) == 1
    write_study(tmp_path, "trends: true")
    assert verdict(stored).changes[0] == "The spec changed: trends."


def test_a_correction_is_named_only_where_it_can_apply(stored, monkeypatch):
    table = [Correction("0.2.0", name, (name,)) for name in ("cluster", "ri_t")]
    table += [
        Correction("0.2.0", "of other terms", ("ri_t",), corrections.EVENTS),
        Correction("0.2.0", "of another column", columns=("p_value_adjusted",)),
        Correction("0.2.0", "of other designs", where=lambda site: site.has_regions),
        Correction("0.2.0", "of the data", corrections.READING),
        Correction("0.2.0", "a refusal", refuses="."),
    ]
    monkeypatch.setattr(corrections, "CORRECTIONS", table)

    def named():
        return [text for text in verdict(stored).changes if "correction" in text]

    from_release(stored)
    assert named() == []
    rewrite(stored, "results", lambda r: r.assign(p_value=r.p_value + (r.label == "ri_t")))
    assert named() == ["A correction in didfew 0.2.0: ri_t"]
    from_release(stored, "0.2.0")
    assert named() == []


def test_a_correction_that_refuses_unchanged_input_is_named(verify, tmp_path, stored, monkeypatch):
    def refuse(*_, **__):
        raise didfew.DidfewError("panel.csv: this looks wrong. Mend it.")

    monkeypatch.setattr("didfew.commands.run.prepare", refuse)
    monkeypatch.setattr(
        corrections, "CORRECTIONS", [Correction("0.2.0", "It is seen.", refuses="looks wrong")]
    )
    assert verify() == (2, "panel.csv: this looks wrong. Mend it.")
    from_release(stored)
    code, said = verify()
    assert code == 1
    assert said.endswith("Mend it. Likely reason: A correction in didfew 0.2.0: It is seen.")
    assert verify("--set", "outcome=w")[0] == 2
    write_study(tmp_path, frame=panel(seed=1))
    assert verify()[0] == 2


SIMULATED = "methods: cluster\nsimulate: {replications: 20, errors: %s}"


def test_a_simulation_is_verified_beside_a_run(verify, tmp_path):
    spec, folder = write_study(tmp_path, SIMULATED % "normal"), tmp_path / "results/study"
    didfew.simulate(spec).save(folder)
    code, said = verify("--jobs=1")
    assert (code, said.count("agrees"), "a fresh simulation" in said) == (0, 1, True)
    didfew.run(spec).save(folder)

    code, said = verify("--jobs=1", "--set", "simulate.replications=30")
    assert (code, said.count("agrees"), said.count("differs")) == (1, 1, 1)
    assert "Likely reason: The spec changed: simulate.replications." in said
    assert verify("--only", "run", "--set", "simulate.replications=30")[0] == 0
    (folder / "simulation.json").unlink()
    code, said = verify("--jobs=1")
    assert (code, "simulation.json file missing" in said) == (1, True)


def advise_otherwise(monkeypatch):
    advice = Advice([Choice("pairs", reason="it is later"), Choice("young")], [])
    monkeypatch.setattr("didfew.analysis.auto.advise", lambda *_, **__: advice)


@pytest.mark.parametrize("spec", ["auto", "outcomes", "simulation_auto", "planned"])
def test_later_advice_does_not_fail_a_folder_of_0_2_0(root, monkeypatch, spec):
    advise_otherwise(monkeypatch)
    done = command(root / "tests/formats/release_0_2_0", "verify", f"{spec}.yaml", "--jobs=1")
    assert (done.returncode, "The spec" in done.stdout) == (0, False), done.stdout + done.stderr


@pytest.mark.parametrize("release", [None, "0.2.0"])
@pytest.mark.parametrize("doses", [False, True])
def test_each_outcome_replays_its_own_choice(verify, tmp_path, monkeypatch, release, doses):
    frame = panel()
    frame = frame.assign(
        few=frame.y.where(frame.state < "S10"), law=frame.law * (frame.state == "S00")
    )
    if doses:
        frame = frame.assign(law=panel(seed=1).x)
    spec = write_study(tmp_path, "methods: auto\noutcome: [few, y]", frame)
    results = didfew.run(spec)
    few, every = ([task.resolved() for task in each.tasks] for each in results.study.outcomes)
    assert few != every
    assert ([each["label"] for each in few] == [each["label"] for each in every]) == doses
    stored = results.save(tmp_path / "results/study")
    if release:
        from_release(stored, release)
    advise_otherwise(monkeypatch)
    assert "pairs" in set(didfew.run(spec).results.method)
    code, said = verify()
    assert (code, "The spec" in said) == (0, False), said


def test_a_simulation_replays_each_scenarios_choice(verify, tmp_path, monkeypatch):
    spec = tmp_path / "study.yaml"
    design = "{groups: 9, periods: 6, treated: [1, 4]}"
    spec.write_text(f"methods: auto\nsimulate: {{replications: 5, design: {design}}}")
    stored = didfew.simulate(spec).save(tmp_path / "results/study")
    assert len(json.loads((stored / "simulation.json").read_text())["own_methods"]) == 2
    advise_otherwise(monkeypatch)
    assert verify("--jobs=1")[0] == 0


@pytest.mark.parametrize("release", [None, "0.2.0"])
def test_a_recorded_option_outlives_its_default(tmp_path, stored, monkeypatch, release):
    lookup = registry.lookup

    @dataclass(frozen=True)
    class Later(lookup("cluster").options):
        correction: str = "none"

    later = replace(lookup("cluster"), options=Later)
    monkeypatch.setattr(
        registry, "lookup", lambda name: later if name == "cluster" else lookup(name)
    )
    before = pd.read_parquet(stored / "results.parquet")
    assert didfew.run(tmp_path / "study.yaml").results.std_error[0] != before.std_error[0]
    if release:
        from_release(stored, release)
    differences, changes = verdict(stored)
    assert differences == []
    assert any("cluster.correction" in text for text in changes) == bool(release)


@pytest.mark.parametrize("release", [None, "0.2.0"])
@pytest.mark.parametrize(
    ("extra", "key"),
    [
        ("methods: [auto, {name: wild, multiplier: mammen}]", "methods"),
        ("methods: [auto, {name: wild, multiplier: webb}, iid]", "methods"),
        ("methods: [{name: auto, draws: 99}, {name: wild, multiplier: webb}]", "methods"),
        ("methods: [{name: wild, multiplier: webb}]", "methods"),
        ("methods: auto", "methods"),
        ("methods: [auto, {name: wild, multiplier: webb}]\ndraws: 99", "draws"),
        ("methods: [auto, {name: wild, multiplier: webb}]\ndraws: null", "draws"),
        ("methods: [auto, {name: wild, multiplier: webb}]\ntail: upper", "tail"),
    ],
)
def test_methods_that_the_user_changed_are_not_replayed(tmp_path, release, extra, key):
    spec = write_study(tmp_path, "methods: [auto, {name: wild, multiplier: webb}]")
    stored = didfew.run(spec).save(tmp_path / "results/study")
    if release:
        from_release(stored, release)
    write_study(tmp_path, extra)
    differences, changes = verdict(stored)
    assert differences
    assert changes[0] == f"The spec changed: {key}."


def test_an_option_that_the_user_removed_is_a_change(tmp_path):
    spec = write_study(tmp_path, "methods: {name: cluster, correction: none}")
    stored = didfew.run(spec).save(tmp_path / "results/study")
    write_study(tmp_path, "methods: cluster")
    differences, changes = verdict(stored)
    assert differences
    assert changes == ["The spec changed: methods."]


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e9])
@pytest.mark.parametrize(("error", "agrees"), [(1e-14, True), (1e-9, False)])
def test_rounding_noise_around_zero_is_no_difference(tmp_path, unit, error, agrees):
    frame = panel()
    spec = write_study(tmp_path, "methods: cluster", frame)
    no_effect = frame.y - didfew.run(spec).results.estimate[0] * frame.law
    write_study(tmp_path, "methods: cluster", frame.assign(y=no_effect * unit))
    stored = didfew.run(spec).save(tmp_path / "results/study")
    rewrite(stored, "results", lambda rows: rows.assign(estimate=error * unit))
    assert (verdict(stored).differences == []) == agrees


def test_a_stored_table_that_is_no_longer_written_is_a_difference(stored):
    (stored / "later.parquet").write_bytes((stored / "groups.parquet").read_bytes())
    rewrite(stored, "later", lambda rows: rows)
    differences = verdict(stored).differences
    assert [(each.file, each.now) for each in differences] == [("later.parquet", "no row")]
