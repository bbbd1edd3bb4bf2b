"""A text file as blocks of whole lines, whatever its compression, encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from didfew.data.formats.table import Batch, reading
from didfew.errors import DidfewError
from didfew.wording import listing

BLOCK_CHARACTERS = 1 << 21
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARROW_CODECS = ((b"\x1f\x8b", "gzip"), (rb"BZh\d1AY", "bz2"), (b"[(]\xb5/\xfd", "zstd"))
_RAW_BYTE = re.compile("[\udc80-\udcff]")  # what `surrogateescape` leaves for an undecodable byte
_NOT_WINDOWS = re.compile("[\udc81\udc8d\udc8f\udc90\udc9d]")


def declared_encoding(path: Path, encoding: str | None) -> str | None:
    """The spec's encoding, or else the one that the file's first bytes show."""
    with reading(path.name, "text"), unpacked(path) as file:
        return encoding or _marked_encoding(file.read(1024))


def blocks(path: Path, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Each block's first line number and its text. A quoted field stays in one block.

    Bytes that do not fit the encoding are kept as escapes. They matter only in a column that is
    used, where a `ColumnDecoder` judges them.
    """
    line, rest = 1, ""
    with reading(path.name, "text"), unpacked(path) as file:
        stream = io.TextIOWrapper(file, encoding or "utf-8", errors="surrogateescape")
        ahead = stream.read(BLOCK_CHARACTERS).removeprefix("\ufeff")
        while ahead:
            text, ahead = rest + ahead, stream.read(BLOCK_CHARACTERS)
            if len(ahead) < BLOCK_CHARACTERS:  # the last block holds all the notes
                text, ahead = (text + ahead).removesuffix("\x1a"), ""
            cut = _last_record_end(text) if ahead else len(text)
            text, rest = text[:cut], text[cut:]
            if "\x00" in text and _is_binary(text):
                raise DidfewError(
                    f"{path.name}: it holds NUL bytes, so it is not a text table. "
                    "Set data.format or data.encoding, or save it again."
                )
            yield line, text
            line += text.count("\n")


class ColumnDecoder:
    """Makes text of one column's bytes: in the declared encoding, UTF-8, or else Windows-1252."""

    def __init__(self, column: str, declared: str | None, guesses: dict[str, str]) -> None:
        self.column = column
        self.declared = declared
        self.guesses = guesses
        self.seen: set[str] = set()  # the encodings that the column has needed so far

    def text(self, cells: pa.Array, batch: Batch) -> pa.Array:
        """`cells` hold the column as `blocks` gave it, encoded again as UTF-8."""
        if pc.all(pc.string_is_ascii(cells.view(pa.string())), min_count=0).as_py():
            return cells.view(pa.string())
        coded, texts = cells.dictionary_encode(), []
        for at, raw in enumerate(coded.dictionary.to_pylist()):
            text = raw.decode(errors="surrogateescape")
            legacy = bool(_RAW_BYTE.search(text))
            if not text.isascii():
                self.seen.add("windows-1252" if legacy else "utf-8")
            if len(self.seen) > 1 or (legacy and (self.declared or _NOT_WINDOWS.search(text))):
                raise batch.error(
                    coded.indices.index(at).as_py(),
                    f"the file is not {self.declared or 'UTF-8 or Windows-1252'} throughout "
                    f"column '{self.column}'. Set data.encoding, or save it again as UTF-8.",
                )
            if legacy:
                self.guesses["data.encoding"] = "windows-1252"
            texts.append(decoded(raw))
        return pa.array(texts, pa.string()).take(coded.indices)


def decoded(raw: bytes, encoding: str | None = None) -> str:
    """Bytes as text: in `encoding`, in UTF-8 if they fit it, or else in Windows-1252."""
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return raw.decode(encoding or "cp1252", "backslashreplace")


def repaired(text: str, encoding: str | None = None) -> str:
    """Text that a library read as Latin-1, which never fails, decoded properly."""
    return text if text.isascii() else decoded(text.encode("latin-1", "replace"), encoding)


def legible(text: str) -> str:
    """A piece of a block, without escapes."""
    return decoded(as_bytes(text)) if _RAW_BYTE.search(text) else text


def as_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _is_binary(text: str) -> bool:
    """A stray NUL inside a field is harmless. These are where no field is, or too many."""
    padded = text.startswith("\x00") or text.endswith("\x00\x00") or "\n\x00\x00" in text
    return padded or 10 * text.count("\x00") > len(text)


def _last_record_end(text: str) -> int:
    end = cut = text.rfind("\n") + 1
    quotes = text.count('"', 0, end)
    while quotes % 2 and (opening := text.rfind('"', 0, cut)) >= 0:
        before = text.rfind("\n", 0, opening) + 1
        quotes -= text.count('"', before, cut)
        cut = before
    return cut or end


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BOMS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 and not head[1 - offset :: 2].count(0):
            return encoding
    return None


@contextmanager
def unpacked(path: Path) -> Iterator[IO[Any]]:
    with ExitStack() as stack:
        file: IO[Any] = stack.enter_context(path.open("rb"))
        head = file.read(8)
        file.seek(0)
        if head.startswith(b"\xfd7zXZ"):
            import lzma

            file = stack.enter_context(lzma.open(file))
        elif head.startswith(b"PK\x03\x04"):
            import zipfile

            archive = stack.enter_context(zipfile.ZipFile(file))
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            # The World Bank packs two files of notes beside the table.
            names = [n for n in names if not n.startswith("Metadata_")] or names
            if len(names) != 1:
                raise DidfewError(
                    f"{path.name}: the archive holds {len(names)} files ({listing(names)}). "
                    "Unpack it, and name one of them."
                )
            file = stack.enter_context(archive.open(names[0]))
        elif codec := next((name for mark, name in _ARROW_CODECS if re.match(mark, head)), None):
            file = stack.enter_context(pa.CompressedInputStream(file, codec))
        yield file
