"""The `simulate` part of the spec."""

from didfew.spec.base import Section


class SimulateSpec(Section):
    """What `didfew simulate` draws."""
