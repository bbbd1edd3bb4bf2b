"""Every method by name. A module is imported when one of its methods is asked for."""

import importlib
from dataclasses import replace
from functools import cache, partial
from typing import Any

from didfew.engine.terms import Family
from didfew.methods.base import Method, Options, Request, TermTests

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
    "residual_bootstrap": "placebos.residual_bootstrap",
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

# Their tests of a family's terms are the function of the same name in this module of term_tests.
TERM_TESTS = {
    "cluster": "clustered",
    "jackknife": "clustered",
    "wild_cluster": "bootstrap",
    "ri_beta": "reassignment",
    "ri_t": "reassignment",
}

# These test an estimate of their own, and so have none to show where they do not apply.
OWN_ESTIMATES = (
    "donald_lang",
    "ibragimov_muller",
    "sign_changes",
    "hagemann",
    "collapsed_t",
    "fgls",
    "synthetic_control",
    "synthetic_did",
    "conformal",
    "forecast",
)


@cache
def lookup(name: str) -> Method[Any]:
    module = importlib.import_module(f"didfew.methods.{_MODULES[name]}")
    method: Method[Any] = getattr(module, name.upper())
    return replace(method, family=partial(_term_tests, name)) if name in TERM_TESTS else method


def _term_tests(name: str, request: Request, family: Family, options: Options) -> TermTests:
    module = importlib.import_module(f"didfew.methods.term_tests.{TERM_TESTS[name]}")
    tests: TermTests = getattr(module, name)(request, family, options)
    return tests
