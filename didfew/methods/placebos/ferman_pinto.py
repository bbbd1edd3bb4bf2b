"""Ferman and Pinto's bootstrap, which rescales each donor to the size of the group it stands for.

Sections are those of the 2015 draft, whose 2.3 has the algorithm. Its steps are here:

1, 2. `resampling` gives W, each group's contrast of the residuals under the null.
3. `VarianceFunction` regresses W^2 on a constant and 1 / M, which gives G(M).
4, 5. `SignedSums` divides each drawn W by its donor's root G(M), and multiplies by the taker's.
6. `RescaledSearch` ranks the estimate among the draws, at every null.

One variance function for each group's contrast extends the paper to any timing; with common
timing all of them are the paper's one. The literal versions are `ferman_pinto` in
tests/oracles/donors.py and in tests/oracles/families.py.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from didfew.engine.arrays import Array
from didfew.engine.fit import Fit
from didfew.engine.sample import Sample
from didfew.errors import NotApplicableError, OptionError
from didfew.methods.base import (
    Diagnostic,
    Inference,
    Method,
    Note,
    Request,
    Wants,
    option,
)
from didfew.methods.placebos.rescaled_search import RescaledSearch
from didfew.methods.placebos.rescaling import VarianceFunction
from didfew.methods.placebos.residual_bootstrap import (
    SOURCE,
    ResidualOptions,
    family_draws,
    resampling,
)
from didfew.methods.placebos.signed_draws import Pairs, SignedSums


@dataclass(frozen=True)
class FermanPintoOptions(ResidualOptions):
    variance_by: str | None = option(
        None, "Column to which the variance of a cell is proportional, in place of 1 / size."
    )
    variance_fit: Literal["paper", "nonnegative"] = option(
        "paper", "`nonnegative` keeps A and B at zero or above, and so the set free of slivers."
    )

    def wants(self) -> Wants:
        return Wants(averages={self.variance_by: "variance_by"} if self.variance_by else {})

    def check(self, sample: Sample) -> None:
        if not self.variance_by:
            return
        bad = np.argwhere((sample.moments.count > 0) & ~(sample.averages[self.variance_by] > 0))
        if len(bad):
            raise OptionError(
                "variance_by",
                f"'{self.variance_by}' is missing or not positive in group "
                f"{sample.groups[bad[0, 0]]}, period {sample.periods[bad[0, 1]]}. "
                "Give a column with a positive value in every cell.",
            )

    def require(self, fit: Fit) -> None:
        if not (self.variance_by or fit.sample.sizes_known):
            raise NotApplicableError(
                "It needs cell sizes: person-level rows, `cell_size` or `variance_by`."
            )

    def cell_variance(self, sample: Sample) -> Array:
        """What each cell's sampling variance is proportional to: (G, T)."""
        if self.variance_by:
            return np.nan_to_num(sample.averages[self.variance_by])
        return sample.moments.mean_variance

    def variance(self, fit: Fit, pairs: Pairs, contrasts: Array) -> VarianceFunction:
        nonnegative = self.variance_fit == "nonnegative"
        return pairs.variance(contrasts, self.cell_variance(fit.sample), nonnegative)


def ferman_pinto(request: Request, options: FermanPintoOptions) -> Inference:
    fit = request.fit
    options.require(fit)
    pairs, contrasts, picks, tally = resampling(request)
    variance = options.variance(fit, pairs, contrasts)
    sums = SignedSums(contrasts, variance, picks)
    test = RescaledSearch(fit, request.tail, sums, pairs.paths.lengths, tally)
    return Inference(
        test,
        pairs.donors.notes,
        lambda null, level: _described(fit, pairs, variance, fit.estimate - null),
        level_notes=lambda level: _slivers(test, level),
    )


def _slivers(test: RescaledSearch, level: float) -> list[Note]:
    piece = test.central_piece(level)
    if piece is None:
        return []
    text = (
        f"The central piece of the set is [{piece[0]:.4g}, {piece[1]:.4g}]. The other pieces lie "
        "where a fitted variance nears zero; `variance_fit: nonnegative` avoids them."
    )
    return [Note(text, warning=True)]


def _described(
    fit: Fit, pairs: Pairs, variance: VarianceFunction, shift: float
) -> Iterator[Diagnostic]:
    """The fitted variance function of each treated group's path, and what it does to donors."""
    shifts = np.array([shift])
    fitted, used = variance.fitted(shifts), variance.used(shifts)
    for row in np.flatnonzero(np.isin(pairs.groups, fit.design.treated)):
        group = fit.sample.groups[pairs.groups[row]]
        constant, slope = used.constant[row, 0], used.slope[row, 0]
        mended = (constant, slope) != (fitted.constant[row, 0], fitted.slope[row, 0])
        typical = constant + slope * variance.noise[row].mean()
        rescaling = np.sqrt((constant + slope * variance.own[row]) / typical)
        yield Diagnostic("variance_constant", fitted.constant[row, 0], group)
        yield Diagnostic("variance_slope", fitted.slope[row, 0], group)
        yield Diagnostic("variance_fallback", float(mended), group)
        yield Diagnostic("variance_rescaling", rescaling, group)


FERMAN_PINTO = Method(
    ferman_pinto,
    FermanPintoOptions,
    summary="Residual bootstrap, rescaled for cell sizes",
    assumes="Many controls, whose errors differ from the treated groups' only by a variance that "
    "is linear in 1 / cell size.",
    source=SOURCE,
    family=family_draws,
)
