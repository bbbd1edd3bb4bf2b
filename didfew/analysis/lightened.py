"""Letting go of a method's draws once its row is known, so that a run holds one set at a time."""

from collections.abc import Callable
from typing import cast

from didfew.inversion.band import Largest
from didfew.inversion.base import Pieces
from didfew.inversion.counting import Counted
from didfew.inversion.remembered import Remembered
from didfew.methods.base import Inference

MOST_KEPT = 500_000  # draws; each takes 30 to 100 bytes


def lightened(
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
