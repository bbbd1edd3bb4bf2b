"""Text tables as Excel, Stata, R and European locales save them."""

import hashlib
import zipfile

import pytest
from file_forms import BODY, CLEAN, HEADER, VARIANTS, written
from reading_support import ROLES, assert_same, dataset, panel, reading, refusal, sample

from didfew.data.dataset import Needs
from didfew.data.read import read_dataset
from didfew.spec.document import load
from didfew.spec.model import Spec


@pytest.fixture(params=[300, 1 << 20], ids=["many blocks", "one block"])
def save(request, tmp_path, monkeypatch):
    monkeypatch.setattr("didfew.data.formats.decoding.BLOCK_CHARACTERS", request.param)

    def write(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("name", VARIANTS)
def test_a_messy_file_reads_as_the_clean_one(save, name):
    found = reading(save(VARIANTS[name]), covariates=["x"])
    assert_same(found.sample, sample(panel(), covariates=["x"]))
    skips = name in ("title", "padded title", "notes")
    assert (found.rows_read, [note[:12] for note in found.notes]) == (32, ["Skipped rows"] * skips)


def test_a_zip_archive_must_hold_one_file(tmp_path):
    path = tmp_path / "data.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", CLEAN)
    assert_same(sample(path), sample(panel()))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", CLEAN)
    assert "holds 2 files" in refusal(path)


def test_guesses_are_recorded(save):
    text = "Pay\n" + written(sep=";", decimal=",").replace("state", "State") + "Source: us\n"
    assert dataset(save(text.encode("cp1252"))).guesses == {
        "data.decimal": ",",
        "data.delimiter": ";",
        "data.encoding": "windows-1252",
        "data.format": "csv",
        "name state": "the column 'State'",
        "rows above the table": "skipped 'Pay'",
        "rows below the table": "skipped 'Source: us'",
        "time": "numbers",
    }


def test_overrides_replace_guesses(save):
    frame = panel().replace("Québec", "Łódź")
    options = {"columns": list(frame), "delimiter": "~", "encoding": "cp1250", "format": "csv"}
    found = dataset(save(written(frame, sep="~", header=False).encode("cp1250")), options=options)
    assert_same(found.readings[0].sample, sample(frame))
    assert set(found.guesses) == {"data.decimal", "time"}


@pytest.mark.parametrize("token", ["", " ", "NA", ".", ".a", "#N/A", "NaN", "-99", "-99.0"])
def test_missing_values(save, token):
    frame = panel().astype({"y": object})
    frame.loc[[0, 20], "y"] = token
    found = reading(save(written(frame)), options={"missing": -99})
    assert_same(found.sample, sample(panel().drop([0, 20])))
    assert found.notes == ("Dropped 2 rows: 2 missing 'y'.",)


@pytest.mark.parametrize(("text", "separator"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_an_ambiguous_number_needs_the_decimal_mark(save, text, separator):
    path = save(written(panel().drop(columns="x").assign(y=text), sep=separator))
    assert "data.csv:2" in refusal(path)
    assert "could be 1.234 or 1234. Set data.decimal" in refusal(path)
    for mark in ".,":
        expected = 1.234 if mark in text else 1234
        assert sample(path, options={"decimal": mark}).moments.origin[0] == expected


def test_whole_numbers_beside_three_decimals_never_turn_a_point_into_thousands(save):
    frame = panel().drop(columns="x").assign(y=["100", "1.250"] * 16)
    assert_same(sample(save(written(frame))), sample(frame.astype({"y": float})))
    commas = frame.assign(y=["100", "1,250"] * 16)
    assert "could be 1.250 or 1250" in refusal(save(written(commas, sep=";")))


def test_a_month_with_a_point_says_nothing_of_the_decimal_mark(save):
    frame = (
        panel().drop(columns="x").assign(y="1.234", year=lambda rows: "07." + rows.year.map(str))
    )
    assert "could be 1.234 or 1234" in refusal(save(written(frame, sep=";")))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Ohio,2000,12o,0,0", "'12o' in column 'y' is not a number"),
        ("Ohio,2000,1,no,0", "'no' in column 'x' is not a number"),
        ("Ohio,2000,12%,0,0", "not a plain number"),
        ("Ohio,2000,\uff11\uff12,0,0", "Use the digits 0 to 9"),
        ('Ohio,2000,"1,5",0,0', "does not fit the decimal mark"),
        ("Ohio,2000,1,0", "this row has 4 fields"),
        ("Ohio,2000,1,5,0,0", "this row has 6 fields"),
        ('"Ohio,2000,1,0,0', "not closed properly"),
        ('Ohio,2000,1,0,"0', "not closed properly"),
        ("Ohio;2000;1;0;0", "this row has 1 field"),
        (HEADER, "'y' in column 'y' is not a number"),
    ],
)
@pytest.mark.parametrize("at", [20, 35])
def test_a_faulty_row_is_an_error_with_its_line(save, line, words, at):
    lines = ["Title", "", *CLEAN.splitlines()]
    lines.insert(at, line)
    message = refusal(save("\n".join(lines)), covariates=["x"])
    assert message.startswith(f"data.csv:{at + 1}: ")
    assert words in message


def test_amounts_with_signs_never_become_dummies(save):
    path = save(written(panel().assign(x=["$5", "$7"] * 16)))
    assert "'$5' in column 'x' is not a plain number" in refusal(path, covariates=["x"])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "it is empty"),
        (HEADER, "there are no rows"),
        (BODY, "name its columns under data.columns"),
        (bytes(range(256)), "data.encoding"),
        (CLEAN.encode() + BODY.encode("cp1252"), "not UTF-8 or Windows-1252 throughout"),
        (CLEAN.replace("Québec", "滋賀県、").encode("cp932"), "data.csv:26: the file is not"),
        (VARIANTS["gzip"][:-30], "cannot read it as text"),
        (BODY[: BODY.index("\n") + 1] + CLEAN, "rows of data stand above the header"),
    ],
    ids=range(8),
)
def test_a_faulty_file_is_an_error(save, content, words):
    assert words in refusal(save(content))


def test_files_are_hashed_under_relative_names(tmp_path):
    (tmp_path / "specs").mkdir()
    (tmp_path / "pay.csv").write_bytes(CLEAN.encode())
    spec = tmp_path / "specs" / "a.yaml"
    spec.write_text("".join(f"{k}: {v}\n" for k, v in (ROLES | {"data": "../pay.csv"}).items()))
    document, digest = load(spec), hashlib.sha256(CLEAN.encode()).hexdigest()
    assert read_dataset(document, document.validate(Spec), Needs()).files == {"../pay.csv": digest}
    assert dataset(tmp_path / "pay.csv").files == {"pay.csv": digest}
    assert "Did you mean 'pay.csv'?" in refusal(tmp_path / "pya.csv")
