"""What a result says of itself: what was converted, assumed or left out."""

import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any, Self, cast

_AS_WRITTEN = re.compile(r"((?:distorted|reference): )?(warning: )?(.*)", re.DOTALL)
_OF_MISSING_FRAMES = ("frames-missing", "reference-in-part", "out-of-step")
_WORDS_OF_MISSING_FRAMES = (
    "the reference video is longer",
    "frames seem out of step",
)  # from before the codes


class Note(str):
    """A sentence in a result's `notes`. It is a `str`, in which a warning has "warning: " before its text.

    Attributes:
        code: its kind, as 'range-guessed'. The wording may change between releases, and the code does not.
        level: 'warning' if the score may be wrong because of it, and else 'note'.
        subject, text: what it is about, as "reference: ", and what it says.

    >>> note = about("reference", warning("interlaced", "the video is interlaced"))
    >>> note, note.code, note.level
    ('reference: warning: the video is interlaced', 'interlaced', 'warning')
    """

    code: str
    text: str
    level: str
    subject: str

    def __new__(cls, code: str, text: str, level: str = "note", subject: str = "") -> Self:
        note = super().__new__(cls, subject + "warning: " * (level == "warning") + text)
        note.code, note.text, note.level, note.subject = code, text, level, subject
        return note

    def __getnewargs__(self) -> tuple[str, str, str, str]:  # type: ignore[override]
        return self.code, self.text, self.level, self.subject


def remark(code: str, text: str, level: str = "note", subject: str = "") -> Note:
    """`torch.compile` cannot make a subclass of `str`, so there it is the plain sentence."""
    if _is_traced():
        return cast(Note, subject + "warning: " * (level == "warning") + text)
    return Note(code, text, level, subject)


def warning(code: str, text: str) -> Note:
    return remark(code, text, "warning")


def about(subject: str, note: str) -> Note:
    """The same note, under a subject such as a file's name."""
    if _is_traced():
        return cast(Note, f"{subject}: {note}")
    whole = as_note(note)
    return Note(whole.code, whole.text, whole.level, f"{subject}: {whole.subject}")


def extended(note: Note, more: str) -> Note:
    return Note(note.code, note.text + more, note.level, note.subject)


def as_note(written: str, code: str = "other") -> Note:
    """Of plain text, as a file holds it or a user's code gives it."""
    if isinstance(written, Note) or _is_traced():
        return cast(Note, written)
    subject, marker, text = _AS_WRITTEN.findall(written)[0]
    return Note(code, text, "warning" if marker else "note", subject)


def warnings_first(notes: Iterable[str]) -> list[Note]:
    return sorted(map(as_note, notes), key=lambda note: note.level != "warning")


def lacks_frames(note: Note) -> bool:
    """Whether it says that the scores leave out frames of the reference, or pair the wrong ones."""
    is_in_words = note.code == "other" and any(words in note for words in _WORDS_OF_MISSING_FRAMES)
    return is_in_words or note.code in _OF_MISSING_FRAMES


def for_json(notes: Iterable[str]) -> dict[str, list[str]]:
    """The keys under which our files hold notes."""
    whole = list(map(as_note, notes))
    codes, levels = [note.code for note in whole], [note.level for note in whole]
    return {"notes": list(map(str, whole)), "note_codes": codes, "note_levels": levels}


def from_json(result: Mapping[str, Any]) -> list[Note]:
    """What `for_json` stored. Releases before 0.6 stored no codes."""
    codes = iter(result.get("note_codes", ()))
    return [as_note(written, next(codes, "other")) for written in result.get("notes", ())]


def _is_traced() -> bool:
    return "torch._dynamo" in sys.modules and sys.modules["torch"].compiler.is_dynamo_compiling()
