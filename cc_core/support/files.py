"""The bytes of a user's file: decompressed and decoded, or written whole."""

import bz2
import codecs
import contextlib
import gzip
import lzma
import os
import secrets
import zlib
from collections.abc import Callable
from typing import Any

from cc_core.support.errors import ModelError
from cc_core.support.system import replace_file

MAX_BYTES = 1 << 30  # of a file, once decompressed
_KEPT_UNCHECKED = 1 << 27  # past this, a compressed file is measured before it is held in memory
_BLOCK = 1 << 22
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh": bz2.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _too_large(path: str) -> ModelError:
    return ModelError(f"{path}: the file holds more than the limit of {MAX_BYTES >> 20} MiB")


def _read_stream(path: str, stream: Any) -> bytes:
    blocks: list[bytes] = []
    size = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        if size > MAX_BYTES:
            raise _too_large(path)
        if size <= _KEPT_UNCHECKED:
            blocks.append(block)
    if size <= _KEPT_UNCHECKED:
        return b"".join(blocks)
    blocks.clear()
    stream.seek(0)
    return stream.read(size)


def _to_utf8(path: str, data: bytes) -> bytes:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not encoding and b"\0" in data[:2] and data[:2] != b"\0\0":  # UTF-16 with no mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding).encode() if encoding else data.removeprefix(codecs.BOM_UTF8)
    except UnicodeError as error:
        raise ModelError(f"{path}: the file starts like {encoding} text, but is not: {error}") from None


def read_bytes(path: str) -> bytes:
    """The file's content, uncompressed, with text in UTF-8 and no byte-order mark."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            head = file.peek(8)
            opener = next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
            if size > MAX_BYTES:
                raise _too_large(path)
            data = _read_stream(path, opener(file)) if opener else file.read() if size else _read_stream(path, file)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        # Windows refuses to open a directory with "Permission denied".
        cause = "it is a directory" if os.path.isdir(path) else getattr(error, "strerror", None) or error
        raise ModelError(f"{path}: cannot read the file: {cause}") from None
    return _to_utf8(path, data)


def read_lines(path: str) -> list[str]:
    """The lines that are not blank, trimmed. Raises UnicodeDecodeError for a legacy code page."""
    return [text for line in read_bytes(path).splitlines() if (text := line.decode().strip())]


def write_atomically(path: str, text: str) -> None:
    path = os.path.realpath(path)
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
        with open(path, "w", encoding="utf-8") as file:
            file.write(text)
        return
    partial = f"{path}.{secrets.token_hex(4)}.partial"
    try:
        with open(partial, "x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        replace_file(partial, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(partial)
