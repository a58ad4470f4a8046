"""Tables as spreadsheets and people save them: CSV or TSV in any usual dialect, JSON Lines, and xlsx."""

import csv
import io
import json
import re
import unicodedata
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, remark, warning
from torchvqa.tables.text import WORKBOOK_START, read_bytes, unicode_text

_CODE_PAGES = ("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp932", "gbk", "cp949", "big5", "latin-1")
_MOST_LISTED = 10
_DELIMITERS = ",;\t|"
_INVISIBLE = " \t\r\n\u00a0\u202f\u3000\u200b\u200e\u200f\ufeff\x1a\0"

Lines = list[tuple[int, list[str]]]
IsHeader = Callable[[Collection[str]], bool]


@dataclass
class Table:
    """Rows of trimmed text under `column_key`s.

    Attributes:
        labels: each column's name as it was written.
        lines: each row's line in the file.
    """

    path: Path
    labels: dict[str, str]
    rows: list[dict[str, str]]
    lines: list[int]
    delimiter: str = ""
    notes: list[Note] = field(default_factory=list)

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has."""
        return next((name for name in names if name in self.labels), None)

    def named(self, name: str, among: Collection[str] | None = None) -> str:
        """The column that a user means. Raises `OptionError`."""
        key, signs = column_key(name), _signs(name)
        has_them = key in self.labels and set(signs) & set("+*") <= set(self.labels[key])
        key += "" if has_them and key + signs not in self.labels else signs
        return options.one_of("column", key, among or self.labels)

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")


def column_key(label: str) -> str:
    """`Pix Fmt`, `pix-fmt` and `PIX_FMT` are one column."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", label).casefold()).strip("_")


def column_keys(labels: Iterable[str]) -> dict[str, str]:
    """Each label's `column_key`, with its signs where only they tell two apart, as in `lpips+`."""
    plain = {label: column_key(label) for label in labels}
    signs: dict[str, set[str]] = {}
    for label, key in plain.items():
        signs.setdefault(key, set()).add(_signs(label))
    return {
        label: key + _signs(label) if key and len(signs[key]) > 1 else key for label, key in plain.items()
    }


def _signs(label: str) -> str:
    return re.sub(r"[\w\s]|(?<=\w)[-./](?=\w)", "", unicodedata.normalize("NFKC", label))


def read_table(
    path: Path, is_header: IsHeader, wanted: str, judge: Callable[[Table], int] | None = None
) -> Table:
    """The table under the first row whose column keys satisfy `is_header`.

    Args:
        wanted: what such a row holds, for the error.
        judge: rates a reading. Text in a legacy code page is read in the one that it rates highest.

    Raises:
        InputError: the file cannot be read, or has no such row.
    """
    data = read_bytes(path)
    if data.startswith(WORKBOOK_START):
        return _under_header(path, _sheets(path, data), is_header, wanted)
    if (text := unicode_text(data)) is not None:
        return _parse(path, text, is_header, wanted)
    readings = []
    if re.search("[^\0-\x7f\ufffd]", text := data.decode("utf-8-sig", "replace")):
        readings.append(_parse(path, text, is_header, wanted))
        said = f"{path} is UTF-8 but for a few bytes, which were replaced"
        readings[0].notes.append(remark("table-encoding", said))
    for page in _CODE_PAGES:
        try:
            readings.append(_parse(path, data.decode(page), is_header, wanted))
        except UnicodeDecodeError:
            continue
        readings[-1].notes.append(remark("table-encoding", f"{path} is not UTF-8; read it as {page}"))
        if judge is None:
            break
    return max(readings, key=judge) if judge else readings[0]


def _parse(path: Path, text: str, is_header: IsHeader, wanted: str) -> Table:
    bare = re.sub(r"(?m)^[ \t]*(#|//|```).*$", "", text)  # comments and Markdown's fences
    if re.match(r"(\[\s*)?\{", bare.lstrip(_INVISIBLE)):
        strict = re.sub(r",(?=\s*[}\]]\s*,?\s*$)", "", bare, flags=re.MULTILINE)
        return _under_header(path, [("", _json_lines(path, strict))], is_header, wanted)
    readings = ((delimiter, _split(path, text, delimiter)) for delimiter in _DELIMITERS + " ")
    return _under_header(path, readings, is_header, wanted)


def _split(path: Path, text: str, delimiter: str) -> Lines:
    reader = csv.reader(
        io.StringIO(text.replace("\0", ""), newline=None), delimiter=delimiter, skipinitialspace=True
    )
    try:
        return [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: is not a table: {error}") from None


def _json_lines(path: Path, text: str) -> Lines:
    records: list[tuple[int, dict[str, Any]]] = []
    decoder, at, line, space = json.JSONDecoder(), 0, 1, re.compile(f"[{_INVISIBLE},]*")
    while (start := space.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        try:
            value, at = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            value = None
        values = value if isinstance(value, list) else [value]
        if not all(isinstance(value, dict) for value in values):
            raise InputError(f"{path}, line {line}: is not a JSON object")
        records += [(line, value) for value in values]
        line += text.count("\n", start, at)
    keys = column_keys(label for _, record in records for label in record)
    labels = {keys[label]: label for _, record in reversed(records) for label in record}
    keyed = [(line, {keys[label]: value for label, value in record.items()}) for line, record in records]
    return [
        (0, list(labels.values())),
        *[(line, [_text(record.get(key)) for key in labels]) for line, record in keyed],
    ]


def _text(value: Any) -> str:
    if not isinstance(value, list | dict | bool):
        return "" if value is None else str(value)
    try:
        return json.dumps(value)
    except RecursionError:  # it was only just shallow enough to read
        return "[…]"


def _sheets(path: Path, data: bytes) -> Iterator[tuple[str, Lines]]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError):
        raise InputError(f"{path}: is not an xlsx workbook; save it as CSV") from None
    # CSIQ's workbook has its whole table on this sheet.
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.title != "all_by_image"):
        sheet.reset_dimensions()  # or every row is padded to the furthest cell that has a format
        rows = enumerate(sheet.values, 1)
        yield "", [(line, _filled(cells)) for line, cells in rows if cells.count(None) < len(cells)]


def _filled(cells: Sequence[Any]) -> list[str]:
    """Up to the last that holds something."""
    left, texts = len(cells) - cells.count(None), []
    for cell in cells:
        if not left:
            break
        texts.append(_text(cell))
        left -= cell is not None
    return texts


def _under_header(path: Path, readings: Any, is_header: IsHeader, wanted: str) -> Table:
    """Of the ways to split the file, the one whose header has the most columns."""
    found: list[tuple[int, str, Lines]] = []
    for delimiter, lines in readings:
        if found and delimiter in ("", " "):
            break
        lines = [(line, [_trimmed(cell) for cell in cells]) for line, cells in lines]
        headers = [
            at
            for at, (_, cells) in enumerate(lines[:100])
            if is_header([column_key(cell) for cell in cells if cell])
        ]
        # A title above the header may hold the same words, but has fewer cells.
        if headers:
            at = max(headers, key=lambda at: sum(map(bool, lines[at][1])))
            found.append((sum(map(bool, lines[at][1])), delimiter, lines[at:]))
    if not found:
        raise InputError(f"{path}: has no header row with {wanted}")
    _, delimiter, lines = max(found, key=lambda entry: entry[0])
    return _table(path, lines, delimiter)


def _trimmed(cell: str) -> str:
    cell = cell.strip(_INVISIBLE)
    if (
        len(cell) > 2
        and cell.startswith(('="', "'", "“"))
        and cell[-1] == {"=": '"', "'": "'", "“": "”"}[cell[0]]
    ):
        return cell[2 if cell[0] == "=" else 1 : -1]
    return cell


def _table(path: Path, lines: Lines, delimiter: str) -> Table:
    (_, header), *body = lines
    keys = [*map(column_keys(header).__getitem__, header)]
    if repeated := [label for at, label in enumerate(header) if keys[at] and keys[at] in keys[:at]]:
        raise InputError(f"{path}: has two columns named {repeated[0]!r}; rename one")
    table = Table(
        path, {key: label for key, label in zip(keys, header, strict=True) if key}, [], [], delimiter
    )
    commented, own_keys = [], [column_key(label) for label in table.labels.values()]
    for line, cells in body:
        filled = [cell for cell in cells if cell]
        is_rule = all(re.fullmatch(r"[-=:+]{3,}", cell) for cell in filled)
        is_comment = bool(filled) and (
            re.match(r"#(\s|$)", filled[0]) or (len(filled) == 1 < len(table.labels) and filled[0][0] == "#")
        )
        is_units = not table.rows and all(
            re.fullmatch(r"(?!\[[\d.]+\])[(\[].*[)\]]|dB|%|-", cell) for cell in filled
        )
        if is_comment and 2 * len(filled) > len(table.labels) > 1:
            commented.append(f"line {line}")
        if is_rule or is_comment or is_units or [column_key(cell) for cell in filled] == own_keys:
            continue
        table.lines.append(line)
        if any(cells[len(keys) :]):
            raise table.error(
                -1, f"has {len(cells)} cells under {len(keys)} columns; quote cells that hold {delimiter!r}"
            )
        if any("\n" in cell and delimiter and cell.count(delimiter) >= len(keys) for cell in cells) and len(
            filled
        ) < len(table.labels):
            raise table.error(-1, "a quote that opens above is not closed")
        table.rows.append(
            dict.fromkeys(table.labels, "")
            | {key: cell for key, cell in zip(keys, cells, strict=False) if key}
        )
    if not table.rows:
        raise InputError(f"{path}: has a header and no rows" + " that do not start with #" * bool(commented))
    if commented:
        listed = ", ".join(commented[:_MOST_LISTED]) + " and more" * (len(commented) > _MOST_LISTED)
        said = f"{path}: left out {len(commented)} row(s) that start with #: {listed}"
        table.notes.append(warning("rows-left-out", said))
    for at in range(1, len(keys)):  # the first holds row numbers, if it has no name
        if not keys[at] and any(cells[at:] and cells[at] for _, cells in body):
            said = f"{path}: left out column {at + 1}, which has no name"
            table.notes.append(remark("column-left-out", said))
    return table
