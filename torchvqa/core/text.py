"""Users' text, made safe to show."""

import re

# Control codes, breaks, marks that turn the text behind them round, and undecodable bytes.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """`text` with what could disturb a terminal or a page written as escapes. Spaces and joiners stay."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)
