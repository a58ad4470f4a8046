"""What a pass is asked to score, and what moves through it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from torchvqa.core.chunk_loop import Comparison, Segment
from torchvqa.core.notes import Note
from torchvqa.scoring.file_frames import FileFrames
from torchvqa.scoring.job import Job

MOST_ENCODES_A_PASS = 16  # each keeps a decoder and a few frames in memory


class Pass(NamedTuple):
    """Distorted files, each under the caller's index, and their reference, which is decoded once."""

    names: dict[int, str]
    reference: str | None
    options: Mapping[str, Any]  # that go before the job's


def split_passes(
    names: dict[int, str], reference: str | None, job: Job, options: Mapping[str, Any]
) -> list[Pass]:
    """As few passes as the options allow."""
    shares = reference and job.with_options(options).shares_reference
    size, items = MOST_ENCODES_A_PASS if shares else 1, list(names.items())
    return [Pass(dict(items[at : at + size]), reference, options) for at in range(0, len(items), size)]


class Encode(Comparison):
    """One distorted file, and what the metrics have measured of it. Its `Account` holds the rest."""

    def __init__(self, index: int, name: str, reference: str | None, job: Job) -> None:
        super().__init__(job.metrics.values())
        self.index, self.name, self.reference = index, name, reference


class Account(NamedTuple):
    """What a report says beside the scores. `facts` holds its fields on the file and its frames."""

    scored: list[bool]  # for each pair that was read; the others are context
    notes: list[Note]
    bit_depth: int  # at which it was compared
    facts: dict[str, Any]


FramePair = Segment[Encode, FileFrames]


class Chunk(NamedTuple):
    """The next frames of every encode in a pass. Encodes that end with no last frames are in `ended`."""

    pairs: list[FramePair]
    is_first: bool = False
    on_kernels: bool = False
    progress: tuple[int, int | None] | None = None  # the frames done with these, and the total
    ended: tuple[Encode, ...] = ()
    accounts: Mapping[Encode, Account] = {}  # of those that end here without an error
    is_batch: bool = False  # the pairs are whole clips of one shape, from any passes
