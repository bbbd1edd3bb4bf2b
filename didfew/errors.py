"""The errors that users see."""

NEEDS_ORDER = "It needs periods in a known order: list them under `periods`."


class DidfewError(Exception):
    """Bad spec, data or usage. The message names the place, the cause and the way out."""


class NotApplicableError(Exception):
    """A method cannot be used on this design. The message says what it needs."""


class OptionError(DidfewError):
    """A method's option does not fit the data. Whoever knows the spec adds the place."""

    def __init__(self, option: str, message: str) -> None:
        super().__init__(message)
        self.option = option
