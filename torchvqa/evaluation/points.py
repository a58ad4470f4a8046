"""Encodes as the points of curves, and the joining of several files' points though their paths differ."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import NamedTuple

from torchvqa.core.notes import Note, remark
from torchvqa.evaluation.likeness import Traits


class Encode(NamedTuple):
    """One point of a curve, with a score for each metric.

    Attributes:
        kind: what tells it from others in its own file: its encoder, or its codec if the file is the encoder.
        setting: as "crf 22", if a column holds one.
    """

    name: str
    encoder: str
    source: str
    resolution: str
    rate: float
    scores: dict[str, float]
    traits: Traits
    kind: str
    setting: str
    lacks_frames: bool


def joined(files: Sequence[Sequence[Encode]], names: Sequence[str]) -> tuple[list[Encode], list[Note]]:
    """With one name for each source. Files that repeat one run, as on two nights, are the encoders."""
    notes = []
    if len(files) > 1 and _are_repeats(files):
        has_kinds = len({encode.kind for encode in files[0]}) > 1
        if has_kinds or files[0][0].encoder != names[0]:
            notes.append(
                remark("encoders-guessed", "the files repeat one run, so each was taken as an encoder")
            )
        files = [
            [
                encode._replace(encoder=name, source=encode.source + f" ({encode.kind})" * has_kinds)
                for encode in own
            ]
            for name, own in zip(names, files, strict=True)
        ]
    encoders: defaultdict[str, set[str]] = defaultdict(set)  # of each source so far
    found: list[Encode] = []
    for encodes in files:
        sources, own = dict.fromkeys(each.source for each in encodes), {each.encoder for each in encodes}
        free = [source for source in encoders if source not in sources and encoders[source].isdisjoint(own)]
        new = [source for source in sources if source not in encoders]
        same = {
            source: twin for source in new if (twin := _twin(source, free)) and _twin(twin, new) == source
        }
        if same:
            said = "took {} source(s) as the same by the ends of their paths, as {} and {}"
            notes.append(remark("sources-matched", said.format(len(same), *next(iter(same.items())))))
        for encode in encodes:
            found.append(encode._replace(source=same.get(encode.source, encode.source)))
            encoders[found[-1].source].add(encode.encoder)
    return found, notes


def _are_repeats(files: Sequence[Sequence[Encode]]) -> bool:
    """Files of other sources, other resolutions or other settings add to one curve instead."""
    kinds = {frozenset(encode.kind for encode in encodes) for encodes in files}
    is_alone = all(len(each) == 1 for each in kinds)
    keys = [
        {
            (encode.kind, _parts(encode.source)[0], encode.resolution if is_alone else _parts(encode.name)[0])
            for encode in encodes
            if is_alone or encode.name
        }
        for encodes in files
    ]
    return len(kinds) == 1 and bool(set.intersection(*keys))


def _twin(path: str, others: Iterable[str]) -> str | None:
    """The one whose path ends most like this one's, if they share the file's name."""
    own = _parts(path)
    alike = {
        other: len(list(takewhile(lambda two: two[0] == two[1], zip(own, _parts(other), strict=False))))
        for other in others
    }
    best = [other for other, parts in alike.items() if parts and parts == max(alike.values())]
    return best[0] if len(best) == 1 else None


def _parts(path: str) -> list[str]:
    """From the file's name up."""
    return path.casefold().replace("\\", "/").split("/")[::-1]
