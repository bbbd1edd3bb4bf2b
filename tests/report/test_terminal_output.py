"""Numbers and bars in the terminal."""

import io
import math
import re

import pytest
from report_support import EFFECTS, analysed, assert_shows, awkward, full, people

from didfew.report import screen
from didfew.report.bars import Axis
from didfew.report.numbers import Digits, p_text
from didfew.report.terminal import results_lines


def printed(results, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    screen.show(results_lines(results), stream)
    return stream.buffer.getvalue().decode(encoding)


def bar(pieces, band=(), estimate=4, null=0):
    """On an axis from 0 to 10, one column a unit, with one more at each end for an arrow."""
    cells = Axis([0, 10], [], 13).bar(pieces, band, estimate, null, "")
    return "".join(text for text, _ in cells)


def test_bars():
    assert bar([(2, 6)]) == " │ ━━●━━     "
    assert bar([(2, 5), (8, 9)]) == " │ ━━●━  ━━  "
    assert bar([(3, 5)], [(2, 7)]) == " │ ─━●━──    "
    assert bar([(-math.inf, 6)]) == "◀━━━━●━━     "
    assert bar([(0.01, 50)]) == " │━━━●━━━━━━▶"
    assert bar([], estimate=None) == " │           "


def test_the_axis_leaves_out_only_sets_that_dwarf_the_rest():
    estimates = [0, 0.1, 0.2, 0.3, 0.4, 30]
    sets = [[(each - 0.5, each + 0.5)] for each in estimates]
    for more in ([], [[(-900, 900)]], [[(-math.inf, math.inf)]]):
        axis = Axis(estimates, sets + more, 20)
        assert (axis.lower, axis.upper) == (-0.5, 30.5)


@pytest.mark.parametrize(
    ("p_value", "text"),
    [(0.05, "0.050"), (0.0504, "0.0504"), (0.0496, "0.050"), (0.00099, "<0.001"), (None, "")],
)
def test_rounding_never_moves_p_to_significance(p_value, text):
    assert p_text(p_value) == text


def test_rounding_never_hides_a_bounds_side_of_zero():
    digits = Digits([{"estimate": 1.0, "ci_lower": -0.0002, "ci_upper": 2.5}])
    assert digits.interval(-0.0002, 2.5) == "[-2e-04, 2.50]"


def test_event_times_show_their_sets_and_bands():
    rows = full().results.query("label == 'conley_taber'").dropna(subset="event_time")
    lines = printed(full()).partition("time since treatment: conley_taber\n")[2].splitlines()
    assert lines[0].split()[:7] == ["time", "estimate", "p", "90%", "set", "90%", "band"]
    fields = ["event_time", "estimate", "p_value", "ci_lower", "ci_upper"]
    fields += ["band_lower", "band_upper"]
    for line, (_, row) in zip(lines[2 : 2 + len(rows)], rows.iterrows(), strict=True):
        assert_shows(line, *row[fields])
        assert re.search("─.*●.*─", line)


def test_a_null_that_spares_the_pre_periods_is_pointed_out():
    text = printed(analysed(effects=["event_time"], methods=["ferman_pinto"], null_value=2))
    assert "p (=2)" in text
    assert "Effects before treatment are tested against 0." in " ".join(text.split())


def test_gaps_and_open_ends_are_shown_in_any_encoding():
    gapped, endless = printed(awkward(), "ascii").partition("---\n")[2].splitlines()[:2]
    assert re.search(r"\]\* .*=o=+ +=+$", gapped)
    assert re.search(r"\(-inf, inf\) .*<=+o=+>$", endless)


@pytest.mark.parametrize("length", [3, 20, 70])
def test_lines_fit_80_columns(length):
    frame = people().assign(y=lambda rows: 1e5 * rows.y).replace("S00", "n" * length)
    text = printed(analysed(frame, effects=EFFECTS, methods=["cluster", "ferman_pinto"]))
    assert max(map(screen.length, text.splitlines())) == 80
