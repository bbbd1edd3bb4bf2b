"""The small panel in every form of text table, and a writer for every other format."""

import bz2
import csv
import gzip
import lzma
import struct
from pathlib import Path

import pyarrow as pa
import pyreadstat
import rdata
import xlwt
from reading_support import panel


def written(frame=None, **options):
    frame = panel() if frame is None else frame
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(separator, decimal):
    marks = str.maketrans({",": separator, ".": decimal})
    return panel().assign(y=[f"{value:,.2f}".translate(marks) for value in panel().y])


CLEAN = written()
HEADER, BODY = CLEAN.split("\n", 1)
VARIANTS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": written(sep="\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 3),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "decimal comma": written(sep=";", decimal=","),
    "quoted decimal comma": written(decimal=","),
    "thousands comma": written(grouped(",", ".")),
    "thousands point": written(grouped(".", ","), sep=";", decimal=","),
    "thousands space": written(grouped("\u202f", ","), sep=";", decimal=","),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "pipes": written(sep="|"),
    "whitespace": written(sep=" ").replace(" 20", " \t  20"),
    "sep line": "sep=;\n" + written(sep=";"),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "padded": written(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "header case": " State,YEAR ,Y,X,Law\n" + BODY,
    "title": "Table 1: pay, by state\n\n" + CLEAN,
    "padded title": "Table 1,,,,\n,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\nOhio", "\n\n,,,,\nOhio") + "\n\n",
    "notes": CLEAN + ",,,,\nSource: a survey, 2004\n* provisional,,,,\nAll rights reserved\n",
    "trailing delimiter": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "row names": written(index=True),
    "R table": written(index=True, index_label=False, sep=" ", quoting=csv.QUOTE_NONNUMERIC),
    "field of two lines": written(panel().assign(remark='one,\n"two"')),
    "stray quote": HEADER + ",size\n" + BODY.replace("\n", ',5" pipe\n'),
    "TRUE": written(panel().assign(law=lambda rows: rows.law.map({0: "FALSE", 1: "TRUE"}))),
    "yes": written(panel().assign(law=lambda rows: rows.law.map({0: "no", 1: "Yes"}))),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Pay")
    for row, values in enumerate([list(frame), *frame.astype(object).to_numpy().tolist()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(path)


def write_sas_with_deleted_rows(path):
    """haven's file of the panel, with the last group's 8 rows marked as PROC SQL DELETE would."""
    content = bytearray(gzip.decompress(Path(__file__).with_name("haven.sas7bdat.gz").read_bytes()))
    word = "Q" if content[32:33] == b"3" else "I"
    size = struct.calcsize(word)
    sizes = content.index(b"\xf7" * 4)
    (row_length,) = struct.unpack_from(word, content, sizes + 5 * size)
    struct.pack_into(word, content, sizes + 7 * size, 8)
    (page_length,) = struct.unpack_from("I", content, 204 if content[35:36] == b"3" else 200)
    kind = len(content) - page_length + 4 * size
    content[kind] |= 0x80
    content[kind + 8 + 32 * row_length + 3] = 0xFF  # a bit for each row follows the rows
    path.write_bytes(content)


WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=10),
    "feather": lambda frame, path: frame.to_feather(path, chunksize=10),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "114.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "xls": write_xls,
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=5),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype({"state": "category"})),
    "rda": lambda frame, path: rdata.write_rda(path, {"pay": frame.astype({"state": object})}),
}
