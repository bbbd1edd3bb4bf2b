"""A test that has let go of its draws gives the answers that it gave with them."""

import numpy as np
import pytest
from designs import make

from didfew.analysis import memory

pytestmark = pytest.mark.usefixtures("no_trials")


@pytest.mark.parametrize("name", ["wild_cluster", "ferman_pinto", "ri_beta"])
def test_the_same_answers_and_new_draws_only_for_new_questions(monkeypatch, name):
    (found,) = make(groups=12, treated=3).run(name, draws=199, null_value=0.3).findings("y")
    whole, calls = found.inference, []
    monkeypatch.setattr(memory, "MOST_KEPT", 100)
    light = memory.without_draws(whole, lambda: calls.append(1) or whole, 0.3, 0.95, found.pieces)

    def answers(inference, null):
        test = inference.test
        single = test.p_value(null), test.statistic(null), test.smallest_p(), test.draws
        described = [each.value for each in inference.diagnostics(null, 0.95)]
        return np.r_[single, described, test.distribution(null), *test.curve(found.pieces)]

    assert light.test is not whole.test
    np.testing.assert_array_equal(answers(light, 0.3), answers(whole, 0.3))
    assert not calls
    np.testing.assert_array_equal(answers(light, -2.0), answers(whole, -2.0))
    assert light.test.confidence_set(0.8) == whole.test.confidence_set(0.8)
