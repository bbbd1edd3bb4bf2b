"""Damaged input to didfew's own parsers gives a sample or a clear error, and little memory."""

import gzip
import os
import random
import tracemalloc

import pytest
import r_files as r
from file_forms import VARIANTS, WRITERS
from reading_support import panel, reading

from didfew.data.starter.draft import starter_spec
from didfew.errors import DidfewError

ROUNDS = int(os.environ.get("DIDFEW_FUZZ_ROUNDS", 60))
NUMBERS = [r.integers(n) for n in (0, -1, 1, 13, 16, 19, 238, 254, 255, 2**31 - 1, r.NA)]
MARKS = [bytes([mark]) for mark in b',;\t"\n\r #:0\x00\xff'] + [b"Note: ", b"2011", b"---\n"]
WORDS = [*"()[],!~&|+-*/^<", "==", "in", "not", "log(", "missing(", "x", "year", "state", "law"]
WORDS += ["1", "0", "1e308", "2001", "'Ohio'", "'2001Q1'", "`y`", "''"]


def damaged(content, pieces, draw):
    content = bytearray(content)
    for _ in range(draw.randint(1, 4)):
        at, piece = draw.randrange(len(content) + 1), draw.choice(pieces)
        if pieces is NUMBERS:
            at += (3 - at) % 4  # R's integers follow a mark of 7 bytes
        kind = draw.random()
        piece = piece if kind < 0.7 else draw.randbytes(len(piece)) if kind < 0.95 else b""
        content[at : at + draw.choice([len(piece)] * 5 + [0, 80])] = piece
    return bytes(content)


def workspace(path):
    state = r.vector(panel().state.factorize()[0] + 1, levels=[*"abcd"], cls=["ordered", "factor"])
    pay = r.data_frame(panel(), state=state, x=r.sequence(32))
    r.save_workspace(path, f=r.FUNCTION, n=r.sequence(1e9), pay=pay)
    return gzip.decompress(path.read_bytes()), NUMBERS


def transport(path):
    WRITERS["xpt"](panel(), path)
    return path.read_bytes(), [*MARKS, b"9999", b"\xff\xff"]


def text(path):
    return ("Pay\n\n" + VARIANTS["notes"]).encode(), MARKS


def survives(task):
    """Whether the task gave a result. Any error but didfew's own fails the test."""
    try:
        task()
    except DidfewError:
        return False
    return True


@pytest.mark.parametrize(
    ("name", "make"), [("a.RData", workspace), ("a.xpt", transport), ("a.csv", text)]
)
def test_a_damaged_file(tmp_path, name, make):
    path, draw, read = tmp_path / name, random.Random(0), []
    content, pieces = make(path)
    for at in range(ROUNDS):
        path.write_bytes(damaged(content, pieces, draw))
        read.append(survives(lambda: reading(path, covariates=["x"])))
        if not at % 4:
            survives(lambda: starter_spec(path, tmp_path))
    assert 0 < sum(read) < ROUNDS


def test_a_huge_sequence_takes_no_memory(tmp_path):
    workspace(path := tmp_path / "a.RData")
    tracemalloc.start()
    try:
        assert reading(path).rows_read == 32
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_garbled_expression():
    draw, frame, read = random.Random(0), panel(), []
    for _ in range(3 * ROUNDS):
        words = draw.choice(["! ( x > 0 ) & law", "log( y ) * 2 ^ x", "year in [ 2001 ]"]).split()
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(words))
            words[at : at + draw.randint(0, 1)] = draw.choices(WORDS, k=draw.randint(1, 2))
        keys = {"define": {"v": " ".join(words)}, "covariates": ["v"]}
        read.append(survives(lambda keys=keys: reading(frame, **keys)))
    assert 0 < sum(read) < len(read)
