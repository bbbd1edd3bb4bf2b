"""The spec's hypotheses on treated groups that it names: `contrasts` and `stated_effects`."""

from collections.abc import Iterable

import numpy as np

from didfew.engine.arrays import Array
from didfew.engine.fit import Fit
from didfew.engine.term_keys import TermKey
from didfew.errors import OptionError
from didfew.spec.model import Spec
from didfew.wording import listing, suggest


def check_named_groups(spec: Spec, fit: Fit) -> None:
    """Raise OptionError if either key cannot be tested as it is written."""
    for key in ("contrasts", "stated_effects"):
        if getattr(spec, key) and "by_group" not in spec.effects:
            message = f"`{key}` needs `by_group` among `effects`. Add it, or remove `{key}`."
            raise OptionError(key, message)
    contrast_weights(spec, fit)
    positions(fit, spec.stated_effects, "stated_effects")


def contrast_weights(spec: Spec, fit: Fit) -> dict[TermKey, Array]:
    """Each contrast's weights on the treated groups."""
    sums: dict[TermKey, Array] = {}
    for name, given in spec.contrasts.items():
        weights = np.zeros(len(fit.design.treated))
        weights[positions(fit, given, "contrasts")] = list(given.values())
        if not weights.any():
            message = f"contrast '{name}' gives no group a weight. Try {{GROUP: 1, GROUP: -1}}."
            raise OptionError("contrasts", message)
        sums[TermKey("contrast", name=name, among=tuple(filter(given.get, given)))] = weights
    return sums


def positions(fit: Fit, names: Iterable[str], key: str) -> list[int]:
    """Where the groups that `key` names stand among the treated."""
    treated = [fit.sample.groups[group] for group in fit.design.treated]
    choices = f"The treated groups are {listing(treated, most=12)}."
    for name in names:
        if name not in fit.sample.groups:
            hint = suggest(name, treated, otherwise=choices)
            raise OptionError(key, f"`{key}` names '{name}', which is not in the data. {hint}")
        if name not in treated:
            raise OptionError(key, f"`{key}` names '{name}', which is a control. {choices}")
    return [treated.index(name) for name in names]
