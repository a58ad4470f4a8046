"""The pairs of a batch, from two folders."""

import re
from pathlib import Path

from torchvqa.batches.manifest import Pair
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, remark
from torchvqa.media.sequence import natural_order, passed_over
from torchvqa.media.suffixes import COMMON_MEDIA, MEDIA_SUFFIXES


def match_folders(distorted: Path, reference: Path | None) -> tuple[list[Pair], list[Note]]:
    """Each file under `distorted` with the reference of its name, whatever the suffix; and notes.

    Failing that, `clip_crf30.mp4` takes `clip.y4m`. A file with no single match has no reference.
    """
    notes: list[Note] = []
    files, references = _media_files(distorted, notes), _media_files(reference, notes) if reference else []
    named: dict[str, list[Path]] = {}
    for file in references:
        for key in dict.fromkeys([str(file), str(file.with_suffix("")), file.stem]):
            named.setdefault(key.casefold(), []).append(file)
    pairs, unused = [], set(references)
    for file in files:
        prefixes = [file.stem[: cut.start()] for cut in re.finditer(r"[-_. ]", file.stem)][::-1]
        keys = [str(file), str(file.with_suffix("")), file.stem, *prefixes]
        found = next((named[key.casefold()] for key in keys if key.casefold() in named), [])
        found = [file for file in found if file.suffix.lower() in COMMON_MEDIA] or found
        match = str(reference / found[0]) if reference and len(found) == 1 else None
        unused.difference_update(found)
        pairs.append(Pair(str(distorted / file), match, (str(distorted / file), match)))
    if unused:
        said = f"{len(unused)} reference(s) match no distorted file, as {min(unused)}"
        notes.append(remark("references-unused", said))
    return pairs, notes


def _media_files(folder: Path, notes: list[Note]) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    entries = [
        entry.relative_to(folder) for entry in folder.rglob("*") if entry.is_symlink() or not entry.is_dir()
    ]
    shown = [entry for entry in entries if not any(part.startswith(".") for part in entry.parts)]
    files = [file for file in shown if file.suffix.lower() in MEDIA_SUFFIXES]
    if not files:
        raise InputError(
            f"{folder}: holds no video or image that is known by its suffix; list them in a manifest"
        )
    notes += passed_over([folder / entry for entry in set(shown) - set(files)])
    return sorted(files, key=natural_order)
