"""Reads a file that should hold a table, and refuses a video before it fills the memory."""

import codecs
import re
from pathlib import Path

from torchvqa.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WORKBOOK_START = b"PK\3\4"
_HEAD_BYTES = 1 << 16
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
_MOST_CONTROLS = 0.02  # compressed bytes have a tenth
_PICTURE_STARTS = re.compile(rb"YUV4MPEG2|P[4-7Ff]\n")


def read_bytes(path: Path) -> bytes:
    """Raises `InputError`."""
    try:
        with path.open("rb") as file:
            if not _may_be_a_table(head := file.read(_HEAD_BYTES)):
                raise InputError(f"{path}: is not a table or text; save a table as CSV or xlsx")
            return head + file.read()
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None


def unicode_text(data: bytes) -> str | None:
    """The text, if it is in one of Unicode's encodings."""
    try:
        return data.decode(_encoding_of(data))
    except UnicodeDecodeError:
        return None


def _encoding_of(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    starts_wide = bytes(8) in (data[:16:2], data[1:16:2])
    if encoding == "utf-8-sig" and (starts_wide or data[:200].count(0) * 4 > len(data[:200])):
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return encoding


def _may_be_a_table(head: bytes) -> bool:
    """Raw pictures may have no control codes, but then they have no lines either."""
    if head.startswith(WORKBOOK_START):
        return True
    text = head.decode(encoding := _encoding_of(head), "replace")
    has_lines = len(head) < _HEAD_BYTES or re.search(r'[\r\n]|^[\s\[]*\{\s*"', text)
    is_garbled = head[:32].count(0) > 3 if encoding == "utf-8-sig" else text.count("\ufffd") > 2
    has_controls = len(_CONTROLS.findall(text)) > _MOST_CONTROLS * len(text) + 1
    return bool(has_lines) and not (is_garbled or has_controls or _PICTURE_STARTS.match(head))
