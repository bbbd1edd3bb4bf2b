"""The event study that a spec asks for."""

from didfew.engine.event_study import event_family
from didfew.engine.events.layout import EventOptions
from didfew.engine.fit import Fit
from didfew.engine.terms import Family
from didfew.spec.document import Document
from didfew.spec.model import Settings

_EVENT_KEYS = ("window", "bin_ends", "comparison", "base_period")


def check_event_settings(document: Document, settings: Settings) -> None:
    """Refuse a setting of the event study that would change nothing."""
    if "event_time" not in settings.effects:
        for key in _EVENT_KEYS:
            if getattr(settings, key) != Settings.model_fields[key].default:
                message = f"`{key}` needs `event_time` among `effects`. Add it, or remove `{key}`."
                raise document.error((key,), message)
    elif settings.bin_ends and settings.window is None:
        message = "`bin_ends` pools the event times beyond a `window`. Give one, such as [-3, 3]."
        raise document.error(("bin_ends",), message)


def event_options(settings: Settings) -> EventOptions:
    comparison = settings.comparison if "comparison" in settings.model_fields_set else None
    return EventOptions(settings.window, settings.bin_ends, comparison, settings.base_period)


def event_study(settings: Settings, fit: Fit) -> Family:
    """The event study that the settings ask for; `att` is its last term."""
    return event_family(fit, event_options(settings))
