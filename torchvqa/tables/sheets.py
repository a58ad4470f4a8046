"""Tables with captions, in Markdown and LaTeX."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from torchvqa.core.text import printable

DAGGER = "†"
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {DAGGER: r"$^\dagger$", "Δ": r"$\Delta$"}
_IN_PDFLATEX = "ßøØæÆœŒłŁ×±°–—‘’“”áàâäãåçčéèêëěíìîïñňóòôöõřšúùûüůýž"


class Bold(str):
    """A cell that stands out."""


class Sheet(NamedTuple):
    """A table with its caption. The first `text_columns` hold text, and `groups` stand above the header."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    groups: Sequence[str] = ()

    @property
    def whole_header(self) -> list[str]:
        """In one row."""
        pairs = itertools.zip_longest(self.groups, self.header, fillvalue="")
        return [f"{group} {name}" if group else name for group, name in pairs]


def markdown(sheet: Sheet) -> str:
    def escaped(text: str) -> str:
        plain = (
            re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", printable(text)).replace("&", "&amp;").replace("<", "&lt;")
        )
        return f"**{plain}**" if isinstance(text, Bold) else plain

    rule = ["---" if column < sheet.text_columns else "---:" for column in range(len(sheet.header))]
    lines = [f"| {' | '.join(map(escaped, row))} |\n" for row in (sheet.whole_header, rule, *sheet.rows)]
    return f"{escaped(sheet.caption)}\n\n{''.join(lines)}"


def latex(sheet: Sheet) -> str:
    """It needs no package."""
    header, *rows = (" & ".join(map(_in_latex, row)) + r" \\" for row in (sheet.header, *sheet.rows))
    spans = [
        rf"\multicolumn{{{len(list(run))}}}{{c}}{{{_in_latex(group)}}}"
        for group, run in itertools.groupby(sheet.groups)
    ]
    columns = "l" * sheet.text_columns + "r" * (len(sheet.header) - sheet.text_columns)
    lines = [r"\begin{table}", rf"\caption{{{_in_latex(sheet.caption)}}}", rf"\begin{{tabular}}{{{columns}}}"]
    lines += [r"\hline", *[" & ".join(spans) + r" \\"] * bool(spans), header, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])


def _in_latex(text: str) -> str:
    plain = "".join(map(_latex_character, unicodedata.normalize("NFC", printable(text))))
    return rf"\textbf{{{plain}}}" if isinstance(text, Bold) else plain


def _latex_character(character: str) -> str:
    """pdfLaTeX stops at a character that it has no font for, so it gets the code; others get the text."""
    if character in _LATEX or character.isascii() or character.lower() in _IN_PDFLATEX:
        return _LATEX.get(character, character)
    return rf"\ifdefined\Umathcode {character}\else U+{ord(character):04X}\fi{{}}"
