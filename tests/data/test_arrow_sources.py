"""Parquet's encodings, Arrow's types, and frames other than pandas'."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from reading_support import assert_same, dataset, panel, refusal, sample

from didfew.data.formats.table import Batch
from didfew.data.values import numerals, stored
from didfew.data.values.column import Fields
from didfew.data.values.conventions import Conventions
from didfew.spec.data import DataSpec

TABLE = pa.table(panel().to_dict("list"))
SEASONS = ["winter", "spring", "summer", "autumn"]


@pytest.mark.parametrize(
    "encodings",
    [
        {"state": "DELTA_BYTE_ARRAY", "year": "DELTA_BINARY_PACKED", "y": "BYTE_STREAM_SPLIT"},
        {"state": "DELTA_LENGTH_BYTE_ARRAY", "year": "BYTE_STREAM_SPLIT", "y": "PLAIN"},
        {"state": "PLAIN"},
    ],
    ids=lambda encodings: encodings["state"],
)
@pytest.mark.parametrize("pages", ["1.0", "2.0"])
def test_every_parquet_encoding(tmp_path, encodings, pages):
    options = {"use_dictionary": False, "column_encoding": encodings, "data_page_version": pages}
    pq.write_table(TABLE, tmp_path / "a.parquet", row_group_size=10, **options)
    assert_same(sample(tmp_path / "a.parquet"), sample(panel()))


def test_text_that_is_not_utf8_still_names_groups(tmp_path):
    state = pa.array([name.encode("cp1252") for name in panel().state]).view(pa.string())
    pq.write_table(TABLE.set_column(0, "state", state), tmp_path / "a.parquet")
    assert sample(tmp_path / "a.parquet").groups == ("Iowa", "New York", "Ohio", r"Qu\xe9bec")


def ordered(levels, order=None):
    labels = np.take(levels, panel().year - 2000)
    return panel().assign(year=pd.Categorical(labels, order or levels, ordered=True))[::-1]


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
@pytest.mark.parametrize("levels", [SEASONS, ["M11", "M12", "M1", "M2"], ["start", "1", "2", "3"]])
def test_ordered_categories_keep_their_order(tmp_path, suffix, levels):
    frame, path = ordered(levels), tmp_path / f"a.{suffix}"
    frame.to_parquet(path, row_group_size=3) if suffix == "parquet" else frame.to_feather(path)
    found = sample(path, treatment={"start": {"Ohio": levels[2]}})
    assert (found.periods, found.treatment[2].tolist()) == (tuple(levels), [0, 0, 1, 1])


@pytest.mark.parametrize(
    "levels", [["t8", "t9", "t10", "t11"], ["Q32010", "Q42010", "Q12011", "Q22011"]]
)
def test_categories_that_are_merely_alphabetical_do_not_outrank_a_notation(levels):
    assert sample(ordered(levels, sorted(levels))).periods == tuple(levels)


@pytest.mark.parametrize(
    "name", ["desktop.ini", "Thumbs.db", ".DS_Store", "README.md", "part_$folder$", "~$a.xlsx"]
)
def test_clutter_in_a_parquet_folder_is_passed_over(tmp_path, name):
    panel().to_parquet(tmp_path / "pay", partition_cols=["year"])
    for folder in ("pay", "pay/year=2001"):
        (tmp_path / folder / name).write_text("[.ShellClassInfo]")
    found = dataset(tmp_path / "pay")
    assert_same(found.readings[0].sample, sample(panel()))
    assert len(found.files) == 4


def test_other_data_in_a_parquet_folder_are_not_passed_over(tmp_path):
    panel().to_parquet(tmp_path / "pay", partition_cols=["year"])
    panel().to_csv(tmp_path / "pay" / "2004.csv")
    assert "pay/2004.csv: cannot read it as Parquet" in refusal(tmp_path / "pay")


class Stream:
    """A frame that offers Arrow's interface and nothing else, as polars and DuckDB do."""

    def __arrow_c_stream__(self, requested_schema=None):
        return TABLE.__arrow_c_stream__(requested_schema)


def retyped(**columns):
    return pa.table({name: TABLE[name] for name in TABLE.column_names} | columns)


VIEWS = pa.array(sorted(set(panel().state)), pa.string_view())
FRAMES = {
    "table": lambda: pa.concat_tables([TABLE[:5], TABLE[5:]]),
    "batch": lambda: TABLE.to_batches()[0],
    "reader": TABLE.to_reader,
    "stream": Stream,
    "views": lambda: retyped(state=pa.array(list(panel().state), pa.string_view())),
    "categories of views": lambda: retyped(
        state=pa.DictionaryArray.from_arrays(np.repeat(np.arange(4, dtype=np.uint32), 8), VIEWS)
    ),
    "runs": lambda: retyped(year=pc.run_end_encode(TABLE["year"])),
    "small types": lambda: retyped(
        y=TABLE["y"].cast(pa.decimal128(9, 2)),
        year=TABLE["year"].cast(pa.uint16()),
        law=TABLE["law"].cast(pa.bool_()),
    ),
}


@pytest.mark.parametrize("name", FRAMES)
def test_any_arrow_frame(name):
    assert_same(sample(FRAMES[name]()), sample(panel()))


def test_a_polars_frame():
    polars = pytest.importorskip("polars")
    frame = polars.from_arrow(TABLE).with_columns(polars.col("state").cast(polars.Categorical))
    for source in (frame, frame.lazy()):
        assert_same(sample(source), sample(panel()))


def test_arrows_stream_format(tmp_path):
    with pa.ipc.new_stream(tmp_path / "a.arrow", TABLE.schema) as stream:
        stream.write_table(TABLE)
    assert_same(sample(tmp_path / "a.arrow"), sample(panel()))


def test_what_is_no_frame_is_an_error():
    assert "a list, not a data frame" in refusal([1, 2])


def test_a_column_is_decoded_once(monkeypatch):
    batch = Batch({"x": pa.array(["1", "2", "NA", "2"])}, "row ", range(4))
    fields = Fields(batch, Conventions(DataSpec()))
    fields.numbers("x"), fields.labels("x")
    monkeypatch.delattr(stored, "distinct")
    monkeypatch.delattr(numerals, "plain_numbers")
    kept = fields.filter(np.array([False, True, True, True]))
    assert kept.labels("x").labels == ["2"]
    assert kept.labels("x", keep_na=True).codes.tolist() == [0, 1, 0]
    np.testing.assert_array_equal(kept.numbers("x"), [2, np.nan, 2])
