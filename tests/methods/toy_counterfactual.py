"""A whole counterfactual method, as docs/architecture.md describes one."""

from didfew.methods.counterfactual.placebo_test import Counterfactual, placebo_method


class LastLevel(Counterfactual):
    def gaps(self, treated, donors):
        outcomes, history = self.panel.outcomes, self.panel.history
        apart = outcomes[treated] - outcomes[donors].mean(axis=1, keepdims=True)
        last = history & (history[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
        return apart - (apart * last).sum(axis=2, keepdims=True)


TOY = placebo_method(
    LastLevel,
    estimates="the mean change since the last period, less the controls'",
    summary="Changes since the last period, with placebos",
    assumes="Groups with like noise.",
    source="None.",
)
