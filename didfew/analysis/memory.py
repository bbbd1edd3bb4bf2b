"""Letting go of a method's draws once its row is known, so that a run holds one set at a time."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

from didfew.engine.arrays import Array, Index
from didfew.inversion.band import Largest
from didfew.inversion.base import Pieces
from didfew.inversion.counting import Counted
from didfew.methods.base import Inference

MOST_KEPT = 500_000  # draws; each takes 30 to 100 bytes


def without_draws(
    inference: Inference, infer: Callable[[], Inference], null: float, level: float, pieces: Pieces
) -> Inference:
    """`inference` with its answers at this null and level. `infer` makes it again if need be."""
    test = inference.test
    if not isinstance(test, Counted) or isinstance(test, Largest) or test.bulk <= MOST_KEPT:
        return inference
    asked, known = (null, level), list(inference.diagnostics(null, level))
    return inference._replace(
        test=Remembered(test, lambda: cast(Counted, infer().test), null, pieces),
        diagnostics=lambda *at: known if at == asked else infer().diagnostics(*at),
        level_notes=lambda at: infer().level_notes(at),
    )


class Remembered(Counted):
    """What a report asks of `test`, without its draws. Any other question has them drawn again."""

    def __init__(
        self, test: Counted, again: Callable[[], Counted], null: float, pieces: Pieces
    ) -> None:
        super().__init__(test.estimate, test.scale, test.tail, test.size, test.tally, test.unit)
        self.std_error, self.df, self.draws = test.std_error, test.df, test.draws
        self._again, self._null, self._pieces = again, null, pieces
        self._p_value, self._statistic = test.p_value(null), test.statistic(null)
        self._curve, self._certain = test.curve(pieces), test.certain()
        self._distribution = test.distribution(null)

    @cached_property
    def _whole(self) -> Counted:
        return self._again()

    def evaluate(self, x: Array, part: slice | Index) -> tuple[Array, Array]:
        return self._whole.evaluate(x, part)

    def certain(self) -> Index:
        return self._certain

    def confidence_set(self, level: float) -> Pieces:
        return self._whole.confidence_set(level)

    def p_value(self, null: float) -> float:
        return self._p_value if null == self._null else self._whole.p_value(null)

    def statistic(self, null: float) -> float:
        return self._statistic if null == self._null else self._whole.statistic(null)

    def distribution(self, null: float) -> Array:
        return self._distribution if null == self._null else self._whole.distribution(null)

    def curve(self, pieces: Pieces) -> tuple[Array, Array]:
        return self._curve if pieces == self._pieces else self._whole.curve(pieces)
