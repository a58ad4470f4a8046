"""Messages, tables and progress. Users' text is never read as markup or as control codes."""

import enum
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.cells import cell_len

from torchvqa.core.notes import about, as_note
from torchvqa.core.text import printable


class Exit(enum.IntEnum):
    """The exit status."""

    DONE = 0
    UNSCORED = 1
    USAGE = 2
    GATE_MISSED = 3
    INTERRUPTED = 130


def complain(kind: str, message: str) -> None:
    """One line on stderr."""
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def complain_of(note: str, subject: str = "") -> None:
    """A result's note, as a warning if it is one."""
    whole = about(subject, note) if subject else as_note(note)
    complain(whole.level, whole.subject + whole.text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Aligned columns, numbers to the right. Nothing is cut or wrapped to fit a terminal."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(cell_len(cell) for cell in column) for column in zip(*lines, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return cell + space if column < text_columns else space + cell

    return "".join("  ".join(padded(*cell) for cell in enumerate(line)).rstrip() + "\n" for line in lines)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int | None], None] | None]:
    """A function that moves a bar on stderr, or None where that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total and max(total, done))
