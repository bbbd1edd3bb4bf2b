"""P-values adjusted for testing one term on several outcomes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didfew.analysis.findings import Finding
from didfew.engine.fit import Fit
from didfew.engine.term_keys import TermKey
from didfew.inversion.band import Largest
from didfew.inversion.counting import Counted
from didfew.inversion.stepdown import holm, step_down
from didfew.methods.base import Note

_HOLM = Note(
    "`p_value_adjusted` is Holm's, because the outcomes' draws cannot be paired. It is valid, and "
    "may be larger than one from common draws."
)


def adjusted(fits: Sequence[Fit], found: Sequence[list[Finding]]) -> list[list[Finding]]:
    """Each outcome's findings, with p-values adjusted across the outcomes."""
    found = [list(each) for each in found]
    if len(found) < 2:
        return found
    families: dict[tuple[TermKey, str], list[tuple[int, int]]] = {}
    for outcome, each in enumerate(found):
        for at, finding in enumerate(each):
            if finding.p_value is not None:
                families.setdefault((finding.key, finding.task.label), []).append((outcome, at))
    for places in families.values():
        members = [found[outcome][at] for outcome, at in places]
        p_values = np.array([finding.p_value for finding in members])
        tests = [finding.inference.test for finding in members if finding.inference]
        drawn = [test for test in tests if isinstance(test, Counted)]
        notes = []
        if len(drawn) == len(fits) and _same_draws(fits, drawn):
            values = np.maximum(step_down(drawn, members[0].null), p_values)
        else:
            values = holm(p_values, len(fits))
            notes = [_HOLM] if drawn else []
        for (outcome, at), finding, value in zip(places, members, values.tolist(), strict=True):
            found[outcome][at] = replace(finding, p_adjusted=value, notes=[*finding.notes, *notes])
    return found


def _same_draws(fits: Sequence[Fit], tests: Sequence[Counted]) -> bool:
    """Draws follow from the seed, the label and the groups, and never from the outcome's name.

    A test on the largest of several terms holds its draws sorted, so they cannot be paired.
    """
    if any(isinstance(test, Largest) for test in tests):
        return False
    layouts = {
        (fit.sample.groups, tuple(fit.design.treated.tolist()), test.size, test.tally, test.tail)
        for fit, test in zip(fits, tests, strict=True)
    }
    return len(layouts) == 1
