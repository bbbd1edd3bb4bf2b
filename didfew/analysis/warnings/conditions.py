"""Which conditions hold for a term, each with the sentence that tells a reader of it.

A condition counts as soon as it could matter, since a trial then decides.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from didfew.analysis.warnings.noise import Noise, sampling_variances
from didfew.analysis.warnings.terms import TermWeights, effective
from didfew.engine.arrays import Array, ratio
from didfew.engine.fit import Fit
from didfew.engine.relative import looks_like_total, outcome_levels
from didfew.methods.conditions import Condition
from didfew.wording import counted

# Each pair is where a condition starts to count, and where it is grave.
_FEW = 30, 12  # effective groups on a side
_CROWDED = 10, 4  # effective controls for each treated group
_RATIO = 1.1, 1.4  # of two variances, or of two sizes
_HEAVY = 2.0, 10.0  # times the weight of the other groups on its side
_APART = 2.0  # times the median control, in level and in variance
_MUCH = 0.25  # of a side's variance, in one group
_IN_REGION = 10, 3.5  # controls
_GAPS = 1.0, 0.7  # the share of cells that have rows
_HISTORY = 3  # periods, from which a group shows its own noise
_NEIGHBOURS = 0.25  # the variance that shared shocks would add to the treated groups' mean
_MOST_PLACES = 300  # that are enough for a mean distance


class Evidence(NamedTuple):
    condition: Condition
    text: str
    grave: bool  # enough for a costly trial, or for a warning where there can be no trial
    testable: bool = True  # whether replicas can hold it, so that a trial can clear it


class Survey:
    """One outcome's design and untreated cells."""

    def __init__(self, fit: Fit, anticipation: int) -> None:
        self._fit, self._anticipation = fit, anticipation
        self.noise = Noise.of(fit, anticipation)
        self._is_total = looks_like_total(fit.sample, fit.model)

    def evidence(self, term: TermWeights) -> list[Evidence]:
        of_term = self._of_counts, self._of_cells, self._of_level, self._of_noise
        return [*self._of_model(), *(each for measure in of_term for each in measure(term))]

    def _of_model(self) -> Iterator[Evidence]:
        fit, noise = self._fit, self.noise
        if fit.sample.moments.within is not None:
            text = "Rows of the same group and period can share shocks."
            yield Evidence(Condition.SHARED_SHOCKS, text, True)
        if not fit.model.group_effects:
            text = "Without group effects, each group's own level is part of its errors."
            yield Evidence(Condition.PERSISTENT, text, True)
        elif noise.persistence > _RATIO[0]:
            text = "A group's errors can last from one period to the next."
            if noise.is_measured:
                text = (
                    f"Errors persist: untreated changes over {len(noise.lasting) - 1} periods "
                    f"vary about {_times(noise.persistence)} as much as over one."
                )
            yield Evidence(Condition.PERSISTENT, text, noise.persistence > _RATIO[1])
        if fit.model.period_by:
            text = f"Each value of '{fit.model.period_by}' has period effects of its own."
            yield Evidence(Condition.REGIONS, text, True)
        if fit.model.trends:
            yield Evidence(Condition.TRENDS, "Each group has a trend of its own.", True)
        if self._neighbours:
            yield Evidence(Condition.TOGETHER, self._neighbours, True, testable=False)
        elif noise.together:
            text = (
                "Before treatment, the treated groups moved together (correlation about "
                f"{noise.together:.2f}), so they are not independent observations."
            )
            yield Evidence(Condition.TOGETHER, text, True)

    def _of_counts(self, term: TermWeights) -> Iterator[Evidence]:
        treated, controls = effective(term.treated), effective(term.controls)
        if treated < _FEW[0]:
            text = f"The estimate rests on {_worth(term.treated, 'treated group')}."
            yield Evidence(Condition.FEW_TREATED, text, treated < _FEW[1])
        few = f"The comparison rests on {_worth(term.controls, 'other group')}."
        own, others = (int(np.count_nonzero(side)) for side in (term.treated, term.controls))
        crowded = f"It compares {counted(own, 'treated group')} with {counted(others, 'other')}."
        if term.is_mutual:
            few = crowded = "The treated groups are compared mainly with each other."
        if controls < _FEW[0]:
            yield Evidence(Condition.FEW_CONTROLS, few, controls < _FEW[1])
        if controls < _CROWDED[0] * treated:
            yield Evidence(Condition.CROWDED, crowded, controls < _CROWDED[1] * treated)
        for shares, side in ((term.treated, "treated"), (term.controls, "comparison")):
            top, count = float(shares.max()), int(np.count_nonzero(shares))
            if count > 1 and (times := top * (count - 1) / (1 - top)) > _HEAVY[0]:
                name = self._fit.sample.groups[int(shares.argmax())]
                text = f"Group {name} carries {top:.0%} of the {side} groups' weight."
                grave = times > _HEAVY[1] and top**2 * effective(shares) > _MUCH
                yield Evidence(Condition.DOMINANT, text, grave)
                if grave and side == "treated" and np.ptp(self._fit.schedule.starts[shares > 0]):
                    text += " The treated groups start at different times."
                    yield Evidence(Condition.LOPSIDED, text, True)

    def _of_cells(self, term: TermWeights) -> Iterator[Evidence]:
        fit, history, peers = self._fit, self.noise.history, self._peers(term)
        present, close = fit.cells.present, peers < _IN_REGION[1]
        if peers < _IN_REGION[0]:
            text = (
                f"Groups are compared only within '{fit.model.period_by}', which leaves a treated "
                f"group about {counted(round(peers), 'other')}."
            )
            yield Evidence(Condition.SMALL_REGIONS, text, close)
        if (filled := float(present.mean())) < _GAPS[0]:
            text = f"Periods are missing in {counted(int((~present).any(axis=1).sum()), 'group')}."
            ends = np.maximum(fit.schedule.ends(self._anticipation), 1)
            own = float(term.treated @ (history.untreated.sum(axis=1) / ends))
            if own < min(filled, _GAPS[1]):
                text = f"The treated groups lack {1 - own:.0%} of the periods before their start."
                low, high = np.quantile(self.noise.scales, [0.1, 0.9])
                if high > _RATIO[1] * low and term.treated @ history.untreated.sum(1) < _HISTORY:
                    unseen = f"{text} Groups differ in noise, and too few periods show theirs."
                    yield Evidence(Condition.UNSEEN, unseen, True, testable=False)
            yield Evidence(Condition.GAPS, text, close or min(filled, own) < _GAPS[1])

    def _of_level(self, term: TermWeights) -> Iterator[Evidence]:
        sample, others = self._fit.sample, term.shares == 0
        before = slice(int(self._fit.schedule.ends(self._anticipation).min()) or 1)
        earlier, variances = outcome_levels(sample)[:, before], self.noise.scales * self.noise.usual
        if term.is_mutual or self._fit.model.relative or (earlier < 0).any():
            return
        levels = ratio(earlier.sum(axis=1), 1.0 * self._fit.cells.present[:, before].sum(axis=1))
        parts = (term.treated * levels) ** 2
        group = int(parts.argmax())
        as_large = int(np.count_nonzero(levels[others] >= levels[group]))
        apart = all(each[group] > _APART * np.median(each[others]) for each in (levels, variances))
        if as_large < 2 and parts[group] > _MUCH * parts.sum() and (apart or self._is_total):
            name = sample.groups[group]
            text = (
                f"The outcome varies more where it is high, and is higher in group {name} than in "
                f"every control{' but one' * as_large}. A change in proportion would look like an "
                "effect; `scale: relative` allows for such changes."
            )
            yield Evidence(Condition.LARGEST, text, True, testable=False)

    def _of_noise(self, term: TermWeights) -> Iterator[Evidence]:
        """Placebos come from all the other groups, whatever their part in the estimate."""
        fit, noise, parts = self._fit, self.noise, term.treated**2 * effective(term.treated)
        others = (parts == 0) | term.is_mutual

        def relative(values: Array) -> float:
            return float(parts @ values / values[others].mean())

        if (smaller := relative(sampling_variances(fit).mean(axis=1))) > _RATIO[0]:
            what = "cells" if fit.sample.sizes_known else "weights"
            text = f"The treated groups' {what} are {_times(smaller)} smaller than the others'."
            yield Evidence(Condition.SMALL, text, smaller > _RATIO[1])
        variances = noise.scales * noise.usual
        noisier, beyond_size = relative(variances), relative(variances) / relative(noise.usual)
        if min(noisier, beyond_size) <= _RATIO[0]:
            return
        who = "Before treatment, the treated groups"
        if np.count_nonzero(parts) == 1:
            group = int(parts.argmax())
            start = fit.sample.periods[fit.schedule.starts[group]]
            who = f"Before {start}, group {fit.sample.groups[group]}"
        text = f"{who} varied about {_times(noisier)} as much as the others."
        yield Evidence(Condition.NOISY, text, beyond_size > _RATIO[1])
        if beyond_size > _RATIO[1] and self._peers(term) < _IN_REGION[1]:
            unseen = f"{text} Too few groups share the period effects to tell whose noise that is."
            yield Evidence(Condition.UNSEEN, unseen, True, testable=False)
        matters = parts * variances > _MUCH * (parts @ variances)
        if noise.scales[matters].max(initial=0.0) > _RATIO[0] * noise.scales[others].max():
            yield Evidence(Condition.OUTLIER, text, beyond_size > _RATIO[1])

    def _peers(self, term: TermWeights) -> float:
        """With `period_by`, the controls in a treated group's region."""
        controls = self.noise.history.in_region(1.0 * (term.shares == 0)[:, None])[:, 0]
        return float(term.treated @ controls) if self._fit.model.period_by else np.inf

    @cached_property
    def _neighbours(self) -> str | None:
        """The sentence, if it would matter were half of all noise shared, fading over half of the
        mean distance between groups.
        """
        places, treated = self._fit.sample.coordinates, self._fit.design.treated
        if places is None or not 1 < len(treated) < len(places) - 1:
            return None
        sides = places[treated], np.delete(places, treated, axis=0)
        among_treated, among_all = _distances(sides[0]), _distances(places)
        near, usual, across = (
            float(np.exp(-2 * ratio(each, np.asarray(among_all.mean()))).mean())
            for each in (among_treated, _distances(sides[1]), _distances(*sides))
        )
        excess = (len(treated) - 1) * (near + usual - 2 * across) / 2
        if excess < _NEIGHBOURS or near < _RATIO[1] * across:
            return None
        return (
            f"The treated groups are neighbours, {among_treated.mean():,.0f} km apart against "
            f"{among_all.mean():,.0f} km for all groups, and so are likely to share shocks."
        )


def _worth(shares: Array, noun: str) -> str:
    count, worth = int(np.count_nonzero(shares)), effective(shares)
    unequal = f", whose unequal weights make them count as {worth:.1f}"
    return counted(count, noun) + unequal * (count >= _RATIO[0] * worth)


def _times(factor: float) -> str:
    return f"{factor:.1f} times" if factor < 10 else f"{float(f'{factor:.2g}'):,.0f} times"


def _distances(*sets: Array) -> Array:
    """In kilometres, among evenly spread places of one set, or between those of two."""
    from didfew.methods.counterfactual.forecast.spatial import distances

    some = [places[np.lexsort(places.T)][:: 1 + len(places) // _MOST_PLACES] for places in sets]
    table = distances(some[0], some[-1])
    return table if len(some) == 2 else table[np.triu_indices(len(table), 1)]
