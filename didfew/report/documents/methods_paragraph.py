"""A paragraph on the answer's method and numbers, for a paper, with what it cites."""

from didfew.analysis.findings import Finding
from didfew.analysis.study import Outcome
from didfew.report.answer import Answer
from didfew.version import __version__
from didfew.wording import counted, joined

# By the diagnostic that calls for it: what the paragraph says, and the reference.
_CITED = {
    "backdated_p_value": (
        "false starts are judged together by the test of Simes (1986)",
        "Simes (1986), An improved Bonferroni procedure for multiple tests of significance, "
        "Biometrika 73.",
    ),
    "breakdown_drift": (
        "the bound on drift follows Manski and Pepper (2018)",
        "Manski and Pepper (2018), How do right-to-carry laws affect crime rates? Coping with "
        "ambiguity using bounded-variation assumptions, Review of Economics and Statistics 100.",
    ),
    "breakdown_gamma": (
        "Gamma follows Firpo and Possebom (2018)",
        "Firpo and Possebom (2018), Synthetic control method: inference, sensitivity analysis and "
        "confidence sets, Journal of Causal Inference 6.",
    ),
}


def methods_paragraph(outcome: Outcome, found: Finding, said: Answer) -> list[str]:
    """The paragraph, and then its references."""
    assert found.inference is not None
    fit, method, test = outcome.fit.whole, found.task.method, found.inference.test
    sample = fit.sample
    span = "" if sample.times is None else f" ({sample.periods[0]} to {sample.periods[-1]})"
    how = "."
    if test.draws:
        draws = f"all {test.draws:,} possible" if test.enumerated else f"{test.draws:,} random"
        how = f", with {draws} draws."
    estimand = f" It gives {method.estimand.text}." if method.estimand else ""
    cited = [each for name, each in _CITED.items() if name in found.sensitivity]
    credit = joined(text for text, _ in cited)
    parts = [
        f"We study {outcome.name} in {counted(len(sample.groups), 'group')} over "
        f"{counted(len(sample.periods), 'period')}{span}. Treatment changes in "
        f"{len(fit.design.treated):,} of them. We use the method {found.task.name} of didfew "
        f"{__version__} ({method.summary}){how}{estimand}",
        said.assumptions,
        "The confidence set holds every effect that the test does not reject.",
        said.result,
        *said.checks,
        *said.cautions,
        credit and f"{credit[0].upper()}{credit[1:]}.",
    ]
    references = [f"For {found.task.name}: {method.source}", *(source for _, source in cited)]
    return [" ".join(filter(None, parts)), f"References. {' '.join(references)}"]
