"""The features of a design that can make a test reject a true null too often.

A method declares those that it tolerates. analysis/warnings/conditions.py measures them.
"""

from enum import Flag, auto


class Condition(Flag):
    """In the order in which a warning cites them."""

    LARGEST = auto()  # as with a total: a treated group is above nearly all controls, and noisier
    UNSEEN = auto()  # groups differ in noise, and late entry or a small region hides the treated's
    SHARED_SHOCKS = auto()  # a cell holds several rows, which share its shock
    TOGETHER = auto()  # the treated groups move together, or are neighbours
    OUTLIER = auto()  # a treated group that matters was noisier than every control
    NOISY = auto()  # the treated groups were noisier than the controls, beyond their sizes
    SMALL = auto()  # the treated groups' cells are smaller than the controls'
    LOPSIDED = auto()  # the treated groups start at different times, and one outweighs the rest
    DOMINANT = auto()  # one group has much of the weight
    FEW_TREATED = auto()
    FEW_CONTROLS = auto()
    SMALL_REGIONS = auto()  # `period_by` leaves each treated group few controls
    CROWDED = auto()  # the treated groups are many for the controls
    PERSISTENT = auto()  # a group's errors last from one period to the next
    GAPS = auto()  # groups lack periods
    REGIONS = auto()  # `period_by`
    TRENDS = auto()  # `trends`


NOTHING = Condition(0)
# What a test tolerates if it takes whole groups as its observations, in the spec's own model.
WITHIN_GROUPS = (
    Condition.SHARED_SHOCKS | Condition.PERSISTENT | Condition.TRENDS | Condition.REGIONS
)
FEW = Condition.FEW_TREATED | Condition.FEW_CONTROLS
UNEQUAL_NOISE = Condition.UNSEEN | Condition.OUTLIER | Condition.NOISY | Condition.SMALL
# With a variance from each group's own residuals, and so many groups on each side:
CLUSTERED = WITHIN_GROUPS | Condition.CROWDED
# With placebos from other groups, and so many of those:
PLACEBOS = WITHIN_GROUPS | Condition.FEW_TREATED
