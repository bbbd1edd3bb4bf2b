"""The oracle for an entry of a spec's `methods`."""

from oracles import changes, donors, resampling, standard_errors
from oracles.draws import Source
from oracles.ranking import check

_BY_FORMULA = {
    "iid": standard_errors.iid,
    "robust": standard_errors.robust,
    "cluster": standard_errors.cluster,
    "cr2": standard_errors.cr2,
    "young": standard_errors.young,
    "effective_clusters": standard_errors.effective_clusters,
    "jackknife": standard_errors.jackknife,
    "jackknife_adjusted": standard_errors.jackknife_adjusted,
    "ibragimov_muller": changes.ibragimov_muller,
}
_BY_DRAWS = {
    "conley_taber": donors.conley_taber,
    "ferman_pinto": donors.ferman_pinto,
    "residual_bootstrap": donors.residual_bootstrap,
    "ri_beta": resampling.ri_beta,
    "ri_t": resampling.ri_t,
    "wbri": resampling.wbri,
    "wild_cluster": resampling.wild_cluster,
    "wild": resampling.wild,
    "pairs": resampling.pairs,
    "sign_changes": changes.sign_changes,
}


def expect(panel, entry, null, *context):
    """`context` is the term, for any but the pooled effect."""
    options = dict(entry)
    name, most = options.pop("name"), options.pop("draws", None)
    key = panel.spec.get("seed", 0), options.pop("label", name), *context
    if name in _BY_FORMULA:
        return _BY_FORMULA[name](panel, **options)
    return _BY_DRAWS[name](panel, null, Source(most, key), **options)


def check_tails(case, entry, expected, null, tails=("symmetric", "equal", "upper", "lower")):
    """Run one method with each tail, and hold each run to the oracle's answer."""
    for tail in tails:
        results = case.run(entry, tail=tail, null_value=null, level=0.8)
        check(expected, results, entry.get("label", entry["name"]))
    return results
