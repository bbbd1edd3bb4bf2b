"""R's serialisation written by hand, so that a test can give a column any class and attribute."""

import gzip
import struct

import numpy as np

NA = -(2**31)
NULL, GLOBAL_ENVIRONMENT = struct.pack(">i", 254), struct.pack(">i", 253)


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def text(value):
    if value is None:
        return integers(9, -1)
    raw, utf8 = (value, 0) if isinstance(value, bytes) else (value.encode(), 1 << 15)
    return integers(9 | utf8, len(raw)) + raw


def symbol(name):
    return integers(1) + text(name)


def pairs(items):
    cells = (integers(2 | 1 << 10) + symbol(name) + item for name, item in items.items())
    return b"".join(cells) + NULL


def with_attributes(kind, body, attributes):
    """Attributes are given as lists, or as items already written. `cls` stands for `class`."""
    items = {
        "class" if name == "cls" else name: value if isinstance(value, bytes) else vector(value)
        for name, value in attributes.items()
    }
    return integers(kind | bool(items) << 9) + body + (pairs(items) if items else b"")


def vector(values, **attributes):
    values = list(values)
    if any(isinstance(value, str | bytes) for value in values):
        kind, body = 16, b"".join(map(text, values))
    else:
        array = np.array(values)
        kind, code = {"b": (10, ">i4"), "i": (13, ">i4"), "f": (14, ">f8")}[array.dtype.kind]
        body = array.astype(code).tobytes()
    return with_attributes(kind, integers(len(values)) + body, attributes)


def integer64(values):
    body = integers(len(values)) + np.array(values, ">i8").tobytes()
    return with_attributes(14, body, {"cls": ["integer64"]})


def a_list(items, **attributes):
    return with_attributes(19, integers(len(items)) + b"".join(items), attributes)


def raw(size):
    return integers(24, size) + bytes(size)


def compact(name, state):
    """A vector in one of R's alternative representations."""
    about = integers(2) + symbol(name) + integers(2) + symbol("base") + NULL
    return integers(238) + about + state + NULL


def sequence(length, first=1):
    return compact("compact_intseq", vector([float(length), float(first), 1.0]))


FUNCTION = integers(3 | 1 << 10) + GLOBAL_ENVIRONMENT + NULL + symbol("x")
PACKAGE = integers(248, 0, 1) + text("package:stats")


def data_frame(frame, **columns):
    """`columns` replace the frame's own, or join them."""
    items = {name: columns.get(name) or vector(frame[name]) for name in frame} | columns
    about = {"names": list(items), "cls": ["data.frame"], "row.names": [NA, -len(frame)]}
    return a_list(list(items.values()), **about)


def save_rds(path, item, mark=b""):
    path.write_bytes(gzip.compress(mark + b"X\n" + integers(2, 0x40300, 0x20300) + item))
    return path


def save_workspace(path, **objects):
    return save_rds(path, pairs(objects), b"RDX2\n")
