"""The corrections that change what an earlier release stored, and where each can apply.

A correction is one row of `CORRECTIONS`. docs/upgrading.md tells users of the same corrections,
and tests/commands/test_corrections.py has an input for each.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from didfew.analysis.findings import Finding
from didfew.analysis.tasks import Task
from didfew.data.dataset import Dataset
from didfew.data.reduction.repeats import shared_series
from didfew.engine.calendar import has_gaps
from didfew.engine.sample import Sample
from didfew.inversion.band import Largest
from didfew.inversion.counting import Counted
from didfew.methods.base import Note
from didfew.methods.counterfactual.forecast.refine import NO_OWN_NOISE
from didfew.spec.model import Spec
from didfew.store import manifest

if TYPE_CHECKING:
    from didfew.simulation.scenario import Scenario

READING = ("the reading of the data",)  # in place of methods: it moves the design's own rows
EVENTS = ("event_time", "att", "pre_trend", "event_band")
GROUPS = ("group", "group_mean", "group_joint", "group_band")
# Names in a Parquet folder that were taken for clutter.
_ODD_PART = re.compile(
    r"(?i)(^|/)([~$@]|README|LICEN|MANIFEST)|\.(ini|db|md|json|xml|log|url|html?|pdf)(/|$)"
)
_ON_DONORS = ("conley_taber", "ferman_pinto", "residual_bootstrap")


class Site(NamedTuple):
    """A stored number that differs, with the fresh computation behind it."""

    spec: Spec | None  # None for a planned study
    dataset: Dataset
    stored_guesses: Mapping[str, str]
    sample: Sample
    task: Task | None  # None where the row describes the design
    kind: str  # of the term, such as `event_time`
    column: str  # empty where a whole row came or went
    finding: Finding | None = None  # in a run
    scenario: "Scenario | None" = None  # in a simulation
    diagnostics: frozenset[str] = frozenset()  # the names of those that the method gives in a run

    @property
    def methods(self) -> set[str]:
        """The row's method, with any that it applies to a transformed regression."""
        if self.task is None:
            return set(READING)
        names = {self.task.name, vars(self.task.options).get("inference", self.task.name)}
        return names.union(READING) if self.scenario else names

    @property
    def has_regions(self) -> bool:
        return bool(self.spec and self.spec.period_by)

    @property
    def has_empty_cells(self) -> bool:
        return not self.sample.moments.count.all()

    def treatment_is(self, form: str) -> bool:
        """Whether the spec's `treatment` has this key."""
        return bool(self.spec and getattr(self.spec.treatment, form, None))

    def read_as(self, *formats: str) -> bool:
        stated = self.spec and self.spec.data.format
        return (stated or self.dataset.guesses.get("data.format")) in formats

    def guessed(self, pattern: str) -> bool:
        """Whether a guess of the reading, written `key: value`, begins with this pattern."""
        return any(re.match(pattern, ": ".join(each)) for each in self.dataset.guesses.items())

    def guess_changed(self, key: str) -> bool:
        """Whether the earlier release guessed `key`, and guessed otherwise."""
        now = self.dataset.guesses.get(key)
        return self.stored_guesses.get(key, now) != now


class Correction(NamedTuple):
    """It can apply where every stated condition holds."""

    release: str
    text: str
    methods: tuple[str, ...] = ()  # or READING
    kinds: tuple[str, ...] = ()  # of term
    columns: tuple[str, ...] = ()
    where: Callable[[Site], object] = lambda site: True
    refuses: str = ""  # for input that is now refused: a pattern in the error's message

    def applies(self, site: Site) -> bool:
        return bool(
            not self.refuses
            and (not self.methods or site.methods.intersection(self.methods))
            and (not self.kinds or site.kind in self.kinds)
            and (not self.columns or site.column in self.columns)
            and self.where(site)
        )

    def __str__(self) -> str:
        return f"A correction in didfew {self.release}: {self.text}"


def explaining(written: str, sites: Sequence[Site]) -> list[str]:
    """The corrections since the release `written` that can apply to one of `sites`."""
    return [str(each) for each in _since(written) if any(map(each.applies, sites))]


def refusing(written: str, error: str) -> list[str]:
    """The corrections since the release `written` that refuse a spec with this message."""
    refusals = (each for each in _since(written) if each.refuses)
    return [str(each) for each in refusals if re.search(each.refuses, error)]


def _since(written: str) -> list[Correction]:
    first = manifest.release(written)
    return [each for each in CORRECTIONS if manifest.release(each.release) > first]


def _changes_at_an_empty_cell(site: Site) -> bool:
    in_rows = {"iid", "robust", "cluster", "cr2", "young", "jackknife", "wild", "wild_cluster"}
    if site.kind == "effect" and site.methods & in_rows:
        return False
    empty, changes = site.sample.moments.count == 0, np.diff(site.sample.treatment) != 0
    return site.treatment_is("column") and bool((changes & (empty[:, 1:] | empty[:, :-1])).any())


def _placebos_can_vary_less(site: Site) -> bool:
    weights = site.sample.moments.weight.sum(axis=1)
    has_heavy_groups = weights.max() > 2 * weights.mean()
    lacks_periods = site.has_empty_cells and site.kind not in EVENTS
    return site.has_regions or lacks_periods or has_heavy_groups


def _has_sorted_draws(site: Site) -> bool:
    inference = site.finding.inference if site.finding else None
    return inference is not None and isinstance(inference.test, Largest)


def _rests_on_the_floor(site: Site) -> bool:
    """Whether the bound that differs is now infinite."""
    if site.finding is None:
        return False
    if site.column.startswith("band_"):
        return bool(np.isinf(site.finding.band or ()).any())
    test = site.finding.inference and site.finding.inference.test
    floored = isinstance(test, Counted) and np.isfinite(test.boundless)
    return bool(floored and np.isinf(site.finding.hull or ()).any())


def _mostly_treated(site: Site) -> bool:
    paths = site.scenario.layout.schedules if site.scenario else site.sample.treatment
    return bool((paths != 0).mean(axis=1).max() >= 0.5)


def _has_late_covariate(site: Site) -> bool:
    moments, treatment = site.sample.moments, site.sample.treatment
    first = int((treatment != treatment[:, :1]).any(axis=0).argmax())
    earlier = np.where(moments.count[:, :first, None] > 0, moments.means[:, :first, :-1], np.nan)
    changes = np.diff(earlier, axis=1)
    spread = np.fmax.reduce(changes, axis=0) - np.fmin.reduce(changes, axis=0)
    late = ~(spread > 0).any(axis=0)
    return bool((late & (np.ptp(moments.means[..., :-1], axis=1) > 0).any(axis=0)).any())


def _has_copies(site: Site) -> bool:
    if site.finding:
        return Note(NO_OWN_NOISE) in site.finding.notes
    return bool(shared_series(site.sample).max() >= 0)


def _has_shrinking_cells(site: Site) -> bool:
    variances = site.sample.moments.mean_variance[np.ptp(site.sample.treatment, axis=1) > 0]
    return bool(
        (variances > 1.75 * np.where(variances > 0, variances, np.inf).min(1)[:, None]).any()
    )


CORRECTIONS = (
    Correction(
        "0.2.0",
        "The decimal mark is now judged only from the columns that the spec uses. An unused value "
        "such as 1,2 could set it.",
        READING,
        where=lambda at: at.guess_changed("data.decimal") and at.spec and not at.spec.data.decimal,
    ),
    Correction(
        "0.2.0",
        "R's integer64 columns are now read as numbers. They were read as raw bits.",
        READING,
        where=lambda at: at.guessed(".*: integer64$"),
    ),
    Correction(
        "0.2.0",
        "In R files, haven's `na_values` and `na_range` are now missing, and its value labels now "
        "name groups and periods.",
        READING,
        where=lambda at: at.guessed(".*: haven's"),
    ),
    Correction(
        "0.2.0",
        "A merged cell of a workbook now holds its value in every row that it covers.",
        READING,
        where=lambda at: at.guessed("merged cells:"),
    ),
    Correction(
        "0.2.0",
        "A stored date used as a covariate is now one number. It became a set of dummies.",
        READING,
        where=lambda at: at.guessed("dates "),
    ),
    Correction(
        "0.2.0",
        "A SAS transport file no longer loses its last row.",
        READING,
        where=lambda at: at.read_as("sas") and ".sas7bdat" not in at.dataset.name.lower(),
    ),
    Correction(
        "0.2.0",
        "SAS and SPSS dates of every format are now dates.",
        READING,
        where=lambda at: at.read_as("sas", "spss") and at.guess_changed("time"),
    ),
    Correction(
        "0.2.0",
        "The rows of totals in an export from CDC WONDER are now skipped.",
        READING,
        where=lambda at: at.guessed("rows of totals:"),
    ),
    Correction(
        "0.2.0",
        "Periods stored as ordered categories now keep that order.",
        READING,
        where=lambda at: at.guess_changed("time") and at.guessed("time: .*categories"),
    ),
    Correction(
        "0.2.0",
        "Periods stored as midnights west of UTC now count as whole days.",
        READING,
        where=lambda at: any(":" in period for period in at.sample.periods),
    ),
    Correction(
        "0.2.0",
        "`similar_labels: merge` now also merges a label with a footnote mark into the plain one.",
        READING,
        where=lambda at: (
            at.spec and at.spec.data.similar_labels == "merge" and at.guessed("labels ")
        ),
    ),
    Correction(
        "0.2.0",
        "0 in `start_column` is now a start in period 0, where the never-treated groups are "
        "marked in another way. Such groups were taken for controls.",
        READING,
        where=lambda at: "0" in at.sample.periods and at.treatment_is("start_column"),
    ),
    Correction(
        "0.3.0",
        "Last rows with a label such as `#12` or `Virginia: Norfolk` are now data. They were "
        "skipped as notes.",
        READING,
        where=lambda at: at.guess_changed("rows below the table"),
    ),
    Correction(
        "0.3.0",
        "Every Parquet file of a folder is now read, whatever its name, unless it is hidden.",
        READING,
        where=lambda at: any(
            _ODD_PART.search(file.partition(f"{at.dataset.name}/")[2]) for file in at.dataset.files
        ),
    ),
    Correction(
        "0.3.0",
        "A wide table's columns are no longer lost for an early year, their letter case or a mark.",
        READING,
        where=lambda at: at.guess_changed("data.wide"),
    ),
    Correction(
        "0.3.0",
        "The value labels of `start_column` now name its periods. Its codes were read.",
        READING,
        where=lambda at: at.guessed("starts:"),
    ),
    Correction(
        "0.3.0",
        "Decimals in Parquet and Arrow now match `missing` codes and `where` bounds exactly.",
        READING,
        where=lambda at: (
            at.guessed("type .*: decimal$")
            and at.spec
            and (at.spec.data.missing or at.spec.data.where or at.spec.define)
        ),
    ),
    Correction(
        "0.3.0",
        "pandas periods in Parquet, and times that end in an offset such as +00, are now dates.",
        READING,
        where=lambda at: (
            at.guess_changed("time")
            and at.guessed("time: dates")
            and (
                (at.read_as("parquet", "feather") and at.stored_guesses["time"] == "numbers")
                or re.search(r":\d\d ?[-+]\d\d$", at.sample.periods[0])
            )
        ),
    ),
    Correction(
        "0.3.0",
        "Rows that a SAS data set marks as deleted are now skipped.",
        READING,
        where=lambda at: at.guessed("rows marked as deleted:"),
    ),
    Correction(
        "0.3.0",
        "`similar_labels: merge` no longer takes `C#` for `C` with a footnote.",
        READING,
        where=lambda at: any(
            key.startswith("labels ") and re.search(r"\b[A-Z]#' as", guess)
            for key, guess in at.stored_guesses.items()
        ),
    ),
    Correction(
        "0.3.0",
        "Weeks and terms such as 201952 and 20193 are now one step before the next year's first.",
        kinds=EVENTS,
        where=lambda at: at.guessed(r"time: years (and weeks|of \d+ terms)"),
    ),
    Correction(
        "0.3.0",
        "A 53rd week written like 2020w53 now follows the 52nd.",
        READING,
        where=lambda at: any(period.endswith("w53") for period in at.sample.periods),
    ),
    Correction(
        "0.3.0",
        "Periods that can be put in two orders now need `periods`. Time could run backwards.",
        refuses="can be put in two orders",
    ),
    Correction(
        "0.3.0",
        "A wide table's rows for several sexes or measures are no longer averaged if a column of "
        "numbers tells them apart.",
        refuses="would be averaged together",
    ),
    Correction(
        "0.3.0",
        "`!` before arithmetic now needs brackets. It negated the whole, unlike in Stata.",
        refuses="before arithmetic needs brackets",
    ),
    Correction(
        "0.3.0",
        "A SAS transport file that ends inside a row is now refused.",
        refuses=r"as a SAS file \(it is cut short",
    ),
    Correction(
        "0.3.0",
        "A SAS data set with deleted rows now needs a pyreadstat that skips them.",
        refuses="are marked deleted",
    ),
    Correction(
        "0.3.0",
        "Headings such as Jan-10 and Feb-10 are now periods, and need `data.date_format`. Only one "
        "month's columns were read.",
        refuses="looks like a date without its century",
    ),
    Correction(
        "0.2.0",
        "Labels that differ only by a footnote mark are now refused. They were read as two groups, "
        "as `similar_labels: keep` still does.",
        refuses="differ by a footnote mark",
    ),
    Correction(
        "0.2.0",
        "Times that look like midnight in an unrecorded time zone now need `data.timezone`. "
        "Treatment could start a period late, unless the times were meant as shown.",
        refuses="looks like midnight in a time zone",
    ),
    Correction(
        "0.2.0",
        "A 13th month, a fifth quarter or an annual average is no longer taken for a period. If it "
        "is one, the result was right: list the periods under `periods`.",
        refuses="cannot be placed in time: it ",
    ),
    Correction(
        "0.2.0",
        "Numbers with flags or currency signs are now refused. They became dummies.",
        refuses="a flag or a currency sign",
    ),
    Correction(
        "0.2.0",
        "A column that the spec does not use no longer settles the decimal mark. The result was "
        "right if it settled on the file's own mark.",
        refuses=r"Set data\.decimal to",
    ),
    Correction(
        "0.3.0",
        "`forecast` now lets shocks die out where the history shows that they do. It leant too "
        "heavily on the last period.",
        ("forecast",),
        where=lambda at: at.scenario or "fading_beta" in at.diagnostics,
    ),
    Correction(
        "0.3.0",
        "Where treated cells shrink after the start, `forecast` now gives them the sampling "
        "variance of their own size. Its sets were too short.",
        ("forecast",),
        where=_has_shrinking_cells,
    ),
    Correction(
        "0.3.0",
        "A covariate that first varies after the start now takes its slope in `forecast` from all "
        "untreated cells. It was extrapolated across groups.",
        ("forecast",),
        where=_has_late_covariate,
    ),
    Correction(
        "0.3.0",
        "Above the 95% level, `forecast`'s t now has at most 5 degrees of freedom. It rejected too "
        "often.",
        ("forecast",),
        where=lambda at: at.task and at.task.level > 0.95,
    ),
    Correction(
        "0.3.0",
        "Where nearly all of its draws leave no control, `forecast` now uses t. Its set was "
        "unbounded.",
        ("forecast",),
        where=lambda at: (np.ptp(at.sample.treatment, axis=1) > 0).mean() > 2 / 3,
    ),
    Correction(
        "0.3.0",
        "`forecast` now refuses groups that are copies of one series and leave it no noise to "
        "fit. Its result could depend on rounding, and it rejected too often.",
        ("forecast",),
        where=_has_copies,
    ),
    Correction(
        "0.2.0",
        "In a cell without rows, the treatment now follows the groups whose treatment otherwise "
        "matches. It was carried over from the period before.",
        where=_changes_at_an_empty_cell,
    ),
    Correction(
        "0.2.0",
        "Where periods are unevenly spaced, event time now counts calendar steps. It counted "
        "observed periods, and so averaged unlike horizons.",
        kinds=EVENTS,
        where=lambda at: at.sample.times is not None and has_gaps(at.sample.times),
    ),
    Correction(
        "0.2.0",
        "With `period_by`, `ibragimov_muller`, `hagemann` and `sign_changes` now compare groups "
        "only inside a class. With other classes' controls they rejected too often.",
        ("ibragimov_muller", "hagemann", "sign_changes"),
        where=lambda at: at.has_regions,
    ),
    Correction(
        "0.2.0",
        "Where many donor weights match equally well, a synthetic control now takes them by a "
        "stated rule. The choice depended on the donors' order.",
        ("synthetic_control", "conformal"),
        where=lambda at: at.task and "synthetic_control" in at.task.resolved().values(),
    ),
    Correction(
        "0.2.0",
        "With half or more of the periods treated, `conformal` now ranks the size of the mean "
        "residual. Its p-value rose with the effect.",
        ("conformal",),
        where=_mostly_treated,
    ),
    Correction(
        "0.2.0",
        "`simulate`'s `fitted` errors now keep each group's own volatility. `errors: pooled` "
        "gives the earlier model.",
        where=lambda at: at.scenario and at.scenario.source == "fitted",
    ),
    Correction(
        "0.2.0",
        "Placebo effects are now rescaled where `period_by`, missing periods or a few heavy "
        "controls make them vary less than the estimate. The tests rejected too often.",
        ("ri_beta", *_ON_DONORS),
        where=_placebos_can_vary_less,
    ),
    Correction(
        "0.2.0",
        "Where the treated groups crowd a class of `period_by`, randomization inference now draws "
        "within the classes. It rejected too often.",
        ("ri_beta", "ri_t", "wbri"),
        where=lambda at: at.has_regions,
    ),
    Correction(
        "0.2.0",
        "For effects by group or by event time, controls that lack some periods are no longer "
        "counted in full. Bands were too narrow.",
        _ON_DONORS,
        EVENTS + GROUPS,
        where=lambda at: at.has_empty_cells,
    ),
    Correction(
        "0.2.0",
        "For effects by group or by event time, `ferman_pinto` now allows for the error in the "
        "variance that it fits to treated groups of unusual size. Bands were too narrow.",
        ("ferman_pinto",),
        EVENTS + GROUPS,
    ),
    Correction(
        "0.2.0",
        "The search for `ferman_pinto`'s confidence set now finds narrow gaps and pieces that it "
        "passed over.",
        ("ferman_pinto",),
        columns=("lower", "upper"),
        where=lambda at: at.finding and at.finding.shape == "disjoint",
    ),
    Correction(
        "0.2.0",
        "The diagnostic `p_star` of an equal-tailed test now reaches 1. It stopped just below.",
        ("ri_beta", "ri_t"),
        columns=("value",),
        where=lambda at: at.finding and at.finding.task.tail == "equal" and at.finding.p_value == 1,
    ),
    Correction(
        "0.3.0",
        "Joint tests are now adjusted across outcomes by Holm's method. Sorted draws were taken "
        "for paired ones, so `p_value_adjusted` was too small.",
        kinds=("pre_trend", "group_joint"),
        columns=("p_value_adjusted",),
        where=_has_sorted_draws,
    ),
    Correction(
        "0.3.0",
        "A bound that too few groups cannot support is now infinite. It was a finite number, "
        "millions of times the estimate's error.",
        ("ri_beta", "ri_t", "synthetic_did", *_ON_DONORS),
        EVENTS + GROUPS,
        where=_rests_on_the_floor,
    ),
)
