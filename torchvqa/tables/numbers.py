"""Numbers in a table, with a decimal point or a decimal comma."""

import math
import re
import unicodedata

from torchvqa.tables.reader import Table

_ABSENT = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—", "?"}
_ABSENT |= {"inf", "-inf", "+inf", "infinity", "∞"}
_GROUPING = re.compile(r"(?<=\d)[\s'’_](?=\d{3}(\D|$))")
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?%?")
_CALL = re.compile(r"(?:tensor|array|(?:np|numpy)\.float\d+)\(([^,]+)(?:,\s*\w+=.*)?\)")
_LIST = re.compile(r"\[+\s*([^][\s,]+)\s*\]+")


def is_wrapped(cell: str) -> bool:
    """Whether it is a number with a unit, or as Python prints a tensor or a list of one."""
    return is_number(cell) and _unwrapped(cell.lower()) != cell.lower()


def is_number(cell: str) -> bool:
    """In any of the notations."""
    return bool(_NUMBER.fullmatch(_plain(cell)))


def read_numbers(table: Table, column: str) -> list[float]:
    """A column's values, NaN where a cell is empty or says that it has none.

    Raises:
        InputError: a cell is not a number, or could be either of two.
    """
    cells = [_plain(row[column]) for row in table.rows]
    marks = _decimal_marks(cells) or _decimal_marks(
        [_plain(cell) for row in table.rows for cell in row.values()]
    )
    values = []
    for index, cell in enumerate(cells):
        shown = f"{table.rows[index][column]!r} under {table.labels[column]!r}"
        if cell in _ABSENT or re.fullmatch(r"#[a-z/0]+[!?]", cell):  # or a spreadsheet's error
            values.append(math.nan)
            continue
        digits, mark = cell.removesuffix("%"), _decimal_mark(cell)
        if mark is None:  # 1,234 or 1.234: the other numbers decide
            if len(marks) != 1 and "," in digits and table.delimiter != ";":
                raise table.error(
                    index, f"{shown} may have a decimal comma or a thousands one; save it with points"
                )
            mark = next(iter(marks)) if len(marks) == 1 else "," if "," in digits else "."
        try:
            if not _NUMBER.fullmatch(cell):
                raise ValueError
            value = float(digits.replace("." if mark == "," else ",", "").replace(mark, "."))
        except ValueError:
            raise table.error(index, f"{shown} is not a number") from None
        values.append(value / 100 if cell.endswith("%") else value)
    return values


def width_and_height(row: dict[str, str]) -> list[str]:
    """Those two cells, without the decimals or the thousands mark that a spreadsheet adds."""
    return [re.sub(r"[.,]0+$|\D(?=\d{3}$)", "", row.get(side, "")) for side in ("width", "height")]


def _plain(cell: str) -> str:
    text = _unwrapped(unicodedata.normalize("NFKC", cell).lower())
    text = _GROUPING.sub("", text.replace("−", "-").removeprefix("'"))
    text = re.sub(r"^–(?=\d)", "-", re.sub(r"\s+%$", "%", text))
    return re.sub(r"^\((.+)\)$|^(\d.*)-$", r"-\1\2", text)  # as accountants write a negative number


def _unwrapped(text: str) -> str:
    if call := _CALL.fullmatch(text):
        text = call[1]
    if listed := _LIST.fullmatch(text):
        text = listed[1]
    return text.removesuffix("db").rstrip() or text


def _decimal_mark(cell: str) -> str | None:
    """The mark that this number alone shows to be the decimal one."""
    digits, marks = cell.removesuffix("%"), re.findall("[.,]", cell)
    if not marks or not _NUMBER.fullmatch(cell):
        return None
    if len(set(marks)) == 2 or not _THOUSANDS[marks[0]].fullmatch(digits):
        return marks[-1]
    return None if len(marks) == 1 else "," if marks[0] == "." else "."


def _decimal_marks(cells: list[str]) -> set[str]:
    return {mark for cell in cells if (mark := _decimal_mark(cell))}
