"""Notes on the mechanics of a method. Warnings about the design are in analysis/warnings."""

from didfew.engine.arrays import Index
from didfew.engine.fit import Fit
from didfew.methods.base import Note
from didfew.wording import listing


def left_out(fit: Fit, groups: Index, reason: str) -> list[Note]:
    """A note that lists the groups that a method could not use."""
    names = listing((fit.sample.groups[group] for group in groups), most=20)
    return [Note(f"Left out, {reason}: {names}.")] if len(groups) else []


def dropped_draws(dropped: int, draws: int) -> list[Note]:
    text = f"{dropped:,} of {draws:,} draws leave the effect unidentified and are dropped."
    return [Note(text)] if dropped else []


def rescaled(cause: str, kept: float) -> Note:
    """Why placebo effects were stretched. They had the share `kept` of the estimate's variance."""
    return Note(
        f"The placebo effects are rescaled: because {cause}, they would have only {kept:.0%} of "
        "the estimate's variance."
    )
