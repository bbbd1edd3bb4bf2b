"""Every method by name. A module is imported when one of its methods is asked for."""

import importlib
from functools import cache
from typing import Any

from didfew.methods.base import Table
from didfew.methods.method import Method

# The method is the module's constant of the same name in capitals.
_MODULES = {
    "iid": "classical.standard_errors",
    "robust": "classical.standard_errors",
    "donald_lang": "classical.standard_errors",
    "cluster": "classical.standard_errors",
    "cr2": "classical.small_sample",
    "young": "classical.small_sample",
    "effective_clusters": "classical.small_sample",
    "jackknife": "classical.small_sample",
    "jackknife_adjusted": "classical.small_sample",
    "forecast": "counterfactual.forecast",
    "conley_taber": "placebos.conley_taber",
    "ferman_pinto": "placebos.ferman_pinto",
    "residual_bootstrap": "placebos.ferman_pinto",
    "ri_beta": "placebos.randomization",
    "ri_t": "placebos.randomization",
    "wbri": "placebos.randomization",
    "wild_cluster": "classical.wild",
    "wild": "classical.wild",
    "pairs": "classical.pairs",
    "ibragimov_muller": "classical.group_estimates",
    "sign_changes": "classical.group_estimates",
    "hagemann": "classical.hagemann",
    "collapsed_t": "classical.collapsed_t",
    "fgls": "classical.fgls",
    "synthetic_control": "counterfactual.synthetic_control",
    "synthetic_did": "counterfactual.synthetic_did",
    "conformal": "counterfactual.conformal",
}

NAMES = tuple(_MODULES)
DEFAULTS = ("cluster", "conley_taber", "ferman_pinto", "ri_beta", "ri_t", "wild_cluster")


@cache
def lookup(name: str) -> Method[Any]:
    module = importlib.import_module(f"didfew.methods.{_MODULES[name]}")
    method: Method[Any] = getattr(module, name.upper())
    return method


def tables() -> dict[str, Table]:
    """Every method's own output tables, by name."""
    return {table.name: table for name in NAMES for table in lookup(name).writes}
