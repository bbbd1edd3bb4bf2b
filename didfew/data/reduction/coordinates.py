"""Each group's place on the globe, from the two columns of `coordinates`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from didfew.data.expressions.evaluate import Scope
from didfew.data.values.column import Coded
from didfew.engine.arrays import Array
from didfew.errors import DidfewError
from didfew.wording import counted, listing

_SAME_PLACE = 1e-4  # degrees, or 11 metres: one place stored in single and in double precision


class Degrees(NamedTuple):
    least: float
    most: float

    def union(self, other: "Degrees") -> "Degrees":
        return Degrees(min(self.least, other.least), max(self.most, other.most))


AXES = {"latitude": Degrees(-90, 90), "longitude": Degrees(-180, 360)}
Ranges = dict[tuple[str, str], Degrees]  # by (column, group)


def degree_ranges(scope: Scope, columns: Sequence[str], group: Coded) -> Ranges:
    """The range of each column in each group of a batch, by (column, group)."""
    ranges = {}
    for column, (axis, allowed) in zip(columns, AXES.items(), strict=True):
        degrees = scope.column(column).numbers()
        known = np.flatnonzero(~np.isnan(degrees) & (group.codes >= 0))
        degrees, codes = degrees[known], group.codes[known]
        if (outside := (degrees < allowed.least) | (degrees > allowed.most)).any():
            raise scope.fields.batch.error(
                int(known[outside.argmax()]),
                f"column '{column}' holds {degrees[outside.argmax()]:g}, but a {axis} lies between "
                f"{allowed.least} and {allowed.most}. Give `coordinates` as [LATITUDE, LONGITUDE], "
                "in that order and in decimal degrees.",
            )
        least, most = np.full(len(group.labels), np.inf), np.full(len(group.labels), -np.inf)
        np.minimum.at(least, codes, degrees)
        np.maximum.at(most, codes, degrees)
        for at in np.flatnonzero(least <= most).tolist():
            ranges[column, group.labels[at]] = Degrees(float(least[at]), float(most[at]))
    return ranges


def group_coordinates(
    source: str, columns: Sequence[str], ranges: Ranges, groups: Sequence[str]
) -> Array:
    """Latitude and longitude (G, 2). One row of a group that holds them is enough."""
    for column in columns:
        if lacking := [group for group in groups if (column, group) not in ranges]:
            raise DidfewError(
                f"{source}: column '{column}' of `coordinates` is missing in "
                f"{counted(len(lacking), 'group')}: {listing(lacking)}. Fill it in, leave them out "
                "with data.where, or remove `coordinates`."
            )
        for group in groups:
            least, most = ranges[column, group]
            if most - least > _SAME_PLACE:
                raise DidfewError(
                    f"{source}: column '{column}' of `coordinates` varies within group {group} "
                    f"({least:.8g} to {most:.8g}). Give each group one place, such as its centre."
                )
    return np.array([[ranges[column, group].least for column in columns] for group in groups])
