"""A method's tests on a family of terms: each term's own, the bands, and the pre-trend test."""

import math
from collections.abc import Sequence

from didfew.analysis.tasks import Task
from didfew.engine.fit import Fit
from didfew.engine.terms import Family
from didfew.errors import NotApplicableError
from didfew.inversion.band import Banded
from didfew.inversion.base import Pieces, Tail
from didfew.methods import registry
from didfew.methods.base import Inference, Note, TermTests
from didfew.spec.document import Document
from didfew.spec.model import Settings
from didfew.wording import listing

Band = tuple[float, float]

_EVENT_KEYS = ("window", "bin_ends", "comparison", "base_period")


def check_event_settings(document: Document, settings: Settings) -> None:
    """Refuse a setting of the event study that would change nothing."""
    if "event_time" not in settings.effects:
        for key in _EVENT_KEYS:
            if getattr(settings, key) != Settings.model_fields[key].default:
                message = f"`{key}` needs `event_time` among `effects`. Add it, or remove `{key}`."
                raise document.error((key,), message)
    elif settings.bin_ends and settings.window is None:
        message = "`bin_ends` pools the event times beyond a `window`. Give one, such as [-3, 3]."
        raise document.error(("bin_ends",), message)


def event_study(settings: Settings, fit: Fit) -> Family:
    """The event study that the settings ask for; `att` is its last term."""
    from didfew.engine.event_study import event_family
    from didfew.engine.events.layout import EventOptions

    comparison = settings.comparison if "comparison" in settings.model_fields_set else None
    options = EventOptions(settings.window, settings.bin_ends, comparison, settings.base_period)
    return event_family(fit, options)


def term_tests(task: Task, fit: Fit, family: Family, seed: int, *context: str | int) -> TermTests:
    """The task's tests, all from the same draws. Raises NotApplicableError if it has none."""
    if task.method.family is None:
        raise NotApplicableError(
            "It tests a single effect. ri_t and wild_cluster are among the methods for this term."
        )
    if task.name not in registry.TERM_TESTS:
        task.method.require_controls(fit)
    return _Remembered(task.method.family(task.request(fit, seed, *context), family, task.options))


def bands(tests: TermTests, family: Family, level: float) -> dict[int, Band]:
    """Bounds that hold together for the event times, or the groups, by position in the family.

    Terms that the method cannot test have none.
    """
    members: Sequence[int] = range(len(family.terms) - 1)
    if family.timing:
        members = _testable(tests, members)
    try:
        test = tests.joint(members).test if members else None
    except NotApplicableError:
        test = None
    if not isinstance(test, Banded):
        return {}
    lower, upper = test.band(level)
    limits = zip(members, lower.tolist(), upper.tolist(), strict=True)
    return {at: (low, high) for at, low, high in limits if not math.isnan(low)}


def enclosing(band: Band, pieces: Pieces | None, tail: Tail) -> Band:
    """The band as reported. It is symmetric, so it could claim more than the term's own set."""
    if not pieces or tail in ("upper", "lower"):
        return band
    return min(band[0], pieces[0][0]), max(band[1], pieces[-1][1])


def pre_trend(tests: TermTests, family: Family) -> Inference:
    """The test that the event times up to the base are all zero. Ask for its p-value at zero."""
    assert family.timing is not None
    times = [term.key.event_time for term in family.terms]
    leads = [at for at, time in enumerate(times) if time is not None and time <= family.timing.base]
    if not leads:
        raise NotApplicableError("It needs a period before the base, inside the window.")
    members = _testable(tests, leads)
    if not members:
        tests.pointwise(leads[0])  # raises the reason
    inference = tests.joint(members)
    if others := [family.terms[at].name for at in leads if at not in members]:
        note = Note(f"Left out, having no test of their own: {listing(others)}.")
        return inference._replace(notes=[*inference.notes, note])
    return inference


def _testable(tests: TermTests, positions: Sequence[int]) -> list[int]:
    found = []
    for at in positions:
        try:
            tests.pointwise(at)
        except NotApplicableError:
            continue
        found.append(at)
    return found


class _Remembered:
    """Tests that work out each term's own test once."""

    def __init__(self, tests: TermTests) -> None:
        self._tests = tests
        self._known: dict[int, Inference] = {}

    def pointwise(self, at: int) -> Inference:
        if at not in self._known:
            self._known[at] = self._tests.pointwise(at)
        return self._known[at]

    def joint(self, members: Sequence[int]) -> Inference:
        return self._tests.joint(members)
