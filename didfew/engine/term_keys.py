"""Which effect a row of the results is about."""

from typing import Literal, NamedTuple, get_args

GroupKind = Literal["group", "group_mean", "group_joint", "group_stated", "contrast"]
Kind = Literal["effect", GroupKind, "event_time", "att", "pre_trend"]


class TermKey(NamedTuple):
    """A term. Its text, such as `group:Ohio`, is written here and never parsed."""

    kind: Kind
    group: str | None = None
    event_time: int | None = None
    name: str | None = None  # of a contrast
    among: tuple[str, ...] = ()  # the groups of a contrast, or those with a stated effect

    def __str__(self) -> str:
        return self.kind if self.member is None else f"{self.kind}:{self.member}"

    @property
    def member(self) -> str | None:
        """The group, event time or name, where the term is one of many of its kind."""
        return (self.name or self.group) if self.event_time is None else str(self.event_time)

    @property
    def effects(self) -> Literal["pooled", "by_group", "event_time"]:
        """The entry of the spec's `effects` that asks for this term."""
        if self.kind == "effect":
            return "pooled"
        return "by_group" if self.kind in get_args(GroupKind) else "event_time"

    @property
    def is_joint(self) -> bool:
        """Whether it tests several terms together, and so has no estimate."""
        return self.kind in ("group_joint", "group_stated", "pre_trend")


POOLED = TermKey("effect")
ATT = TermKey("att")
OVERALL = POOLED, ATT, TermKey("group_mean")  # terms that can be the answer, the first preferred
