"""The warnings' trials survive a design with next to nothing in it."""

import numpy as np
import pytest
from designs import for_designs


@for_designs(3, groups=[4, 5], periods=[3, 4], treated=[1, 2], first_start=1, always=False)
@pytest.mark.long
def test_every_warning_on_a_tiny_panel_has_its_reason(case):
    case = case.changed(case.frame.assign(y=np.round(case.frame.y)))
    rows = case.run("all", draws=49, effects=["pooled", "by_group"]).results
    assert rows.query("status != 'ok'").note.str.len().gt(10).all()
