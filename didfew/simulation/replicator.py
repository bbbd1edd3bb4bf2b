"""Drawing and fitting a scenario's replications."""

from dataclasses import replace

import numpy as np

from didfew.engine.arrays import Array
from didfew.engine.basis import Basis
from didfew.engine.cells import Cells, tabulate
from didfew.engine.design import Design, build_design
from didfew.engine.fit import Fit, estimate, regress
from didfew.engine.relative import relative
from didfew.engine.sample import Sample
from didfew.engine.stream import Stream
from didfew.errors import DidfewError, NotApplicableError
from didfew.simulation.designs.samples import group_sizes
from didfew.simulation.outcomes.drawing import covariate_roots
from didfew.simulation.outcomes.effects import with_growing_effect
from didfew.simulation.scenario import Scenario
from didfew.simulation.trials import Replication

FAILURES = (DidfewError, NotApplicableError, np.linalg.LinAlgError)
_KEPT_DESIGNS = 16
_KEPT_CELLS = 65_536  # no further design is kept once those kept have this many cells


class Replicator:
    """Draws a scenario's samples, and keeps what depends on the design alone."""

    def __init__(self, scenario: Scenario, size_bin: int = 0) -> None:
        """With a `size_bin`, counted from one, the treatment goes to groups of its pool."""
        self._scenario, self._size_bin = scenario, size_bin
        self._layout = scenario.layout
        if size_bin:
            self._layout = replace(self._layout, pool=scenario.bins[size_bin - 1].pool)
        # A placebo law on real outcomes has its own first start, and so its own earlier means.
        self._rescales = self._layout.sample.scales is not None and not scenario.errors
        self._reuse = self._layout.same_regressors
        self._roots = covariate_roots(self._layout.sample) if self._reuse else None
        self._cells: Cells | None = None
        self._basis: Basis | None = None
        self._designs: dict[bytes, Design] = {}
        self.treated_size = 0.0  # in the latest replication, where sizes are drawn

    def replicate(self, number: int, growing_effect: float = 0.0) -> Replication:
        """A sample, fitted. It depends on no other, and its errors are the same for any effect."""
        scenario, model = self._scenario, self._scenario.model
        context = (scenario.name, self._size_bin, number)
        stream = Stream(scenario.settings.seed, "simulate", *context)
        drawn = self._layout.draw(stream)
        sample = drawn.sample
        if self._layout.size_range:
            self.treated_size = float(group_sizes(sample)[drawn.treated].mean())
        if self._rescales:
            sample = relative(sample, model)
        cell_effects: Array | None = None
        if growing_effect:
            sample, cell_effects = with_growing_effect(sample, model, growing_effect)
        if scenario.errors:
            sample = scenario.errors.add_to(drawn._replace(sample=sample), stream, self._roots)

        return Replication(
            scenario.settings, self._fitted(sample), context, growing_effect, cell_effects
        )

    def fit(self, number: int) -> Fit:
        """The fit of a replication with no effect."""
        return self.replicate(number).fit

    def _fitted(self, sample: Sample) -> Fit:
        model = self._scenario.model
        if model.anticipation or model.horizon or self._rescales:
            return estimate(sample, model)
        cells, key = self._tabulated(sample), sample.treatment.tobytes()
        design = self._designs.get(key) or build_design(sample, model, cells, self._basis)
        if self._reuse and len(self._designs) * design.count.size < _KEPT_CELLS:
            self._basis = design.basis
            if len(self._designs) < _KEPT_DESIGNS:
                self._designs[key] = design
        return regress(sample, model, cells, design)

    def _tabulated(self, sample: Sample) -> Cells:
        """Without a first step or units, only the outcome's moments differ from the last table."""
        model, moments = self._scenario.model, sample.moments
        if self._cells and self._reuse and model.estimator == "one_step" and not model.units:
            return replace(
                self._cells, means=moments.means, within=moments.within, rows=sample.rows
            )
        self._cells = tabulate(sample, model)
        return self._cells
