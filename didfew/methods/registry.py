"""Every method by name. A module is imported when one of its methods is asked for."""

import importlib
from functools import cache
from typing import Any

from didfew.methods.base import Table
from didfew.methods.method import Method

# The method is the module's constant of the same name in capitals.
MODULES = {
    "iid": "didfew.methods.classical.standard_errors",
    "robust": "didfew.methods.classical.standard_errors",
    "donald_lang": "didfew.methods.classical.standard_errors",
    "cluster": "didfew.methods.classical.standard_errors",
    "cr2": "didfew.methods.classical.small_sample",
    "young": "didfew.methods.classical.small_sample",
    "effective_clusters": "didfew.methods.classical.small_sample",
    "jackknife": "didfew.methods.classical.small_sample",
    "jackknife_adjusted": "didfew.methods.classical.small_sample",
    "forecast": "didfew.methods.counterfactual.forecast",
    "conley_taber": "didfew.methods.placebos.conley_taber",
    "ferman_pinto": "didfew.methods.placebos.ferman_pinto",
    "residual_bootstrap": "didfew.methods.placebos.ferman_pinto",
    "ri_beta": "didfew.methods.placebos.randomization",
    "ri_t": "didfew.methods.placebos.randomization",
    "wbri": "didfew.methods.placebos.randomization",
    "wild_cluster": "didfew.methods.classical.wild",
    "wild": "didfew.methods.classical.wild",
    "pairs": "didfew.methods.classical.pairs",
    "ibragimov_muller": "didfew.methods.classical.group_estimates",
    "sign_changes": "didfew.methods.classical.group_estimates",
    "hagemann": "didfew.methods.classical.hagemann",
    "collapsed_t": "didfew.methods.classical.collapsed_t",
    "staggered_did": "didfew.methods.classical.staggered_did",
    "fgls": "didfew.methods.classical.fgls",
    "synthetic_control": "didfew.methods.counterfactual.synthetic_control",
    "synthetic_did": "didfew.methods.counterfactual.synthetic_did",
    "factor_model": "didfew.methods.counterfactual.factor_model",
    "conformal": "didfew.methods.counterfactual.conformal",
}

NAMES = MODULES.keys()
DEFAULTS = ("cluster", "conley_taber", "ferman_pinto", "ri_beta", "ri_t", "wild_cluster")


@cache
def lookup(name: str) -> Method[Any]:
    module = importlib.import_module(MODULES[name])
    method: Method[Any] = getattr(module, name.upper())
    return method


def tables() -> dict[str, Table]:
    """Every method's own output tables, by name."""
    return {table.name: table for name in NAMES for table in lookup(name).writes}
