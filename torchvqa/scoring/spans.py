"""Shares a pass among workers, and joins their spans.

A span reads on into the next, and the two must agree on the frame where they meet. So a seek that went wrong
costs time and never a score: what cannot be joined is read again in order.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing

import torch

from torchvqa.core.notes import Note
from torchvqa.core.result import Measures
from torchvqa.parallel.workers import Died, Done, Link, share_out
from torchvqa.scoring.course import Course, lay_out
from torchvqa.scoring.cuts import Cutter, Track
from torchvqa.scoring.devices import one_torch_thread
from torchvqa.scoring.ledger import Ledger, Step
from torchvqa.scoring.opening import OpenPass
from torchvqa.scoring.pairing import in_order
from torchvqa.scoring.parts import Fingerprint, Part, measure_span, rehearse
from torchvqa.scoring.passes import Account, Chunk, Encode
from torchvqa.scoring.selection import Span
from torchvqa.scoring.sharing import can_be_cut, death_of, forks, now_and_then, worker_count


def chunks_of(files: OpenPass) -> Iterator[Chunk]:
    """Those of `in_order`; or, if workers measure the pass, empty ones that list the encodes as they end."""
    course, job = lay_out(files), files.job
    cutter = _cutter(files, course) if max(job.cores, torch.get_num_threads()) > 1 else None
    if cutter is None or cutter.most_spans < 2:
        yield from in_order(files, course)
        return
    most = cutter.most_spans if job.insists_on_cores else cutter.paying_spans(course.pixels)
    workers = worker_count(job, most, course)
    with one_torch_thread(job.device):
        if workers < 2 or len(spans := cutter.spans(workers, course.pixels)) < 2:
            yield from in_order(files, course)
        else:
            yield from _SharedPass(files, course, cutter).chunks(spans, workers)


def _cutter(files: OpenPass, course: Course) -> Cutter | None:
    """None if the pass is read in order however many cores there are."""
    job, selection = files.job, course.selection
    if not course.plans or 0 < course.expected_frames <= course.length or not can_be_cut(job):
        return None
    plans = {
        source: course.plans[encode.index] for encode, source in files.sources.items() if not encode.error
    }
    numbers = {source: selection.numbers(plan.pairing.distorted) for source, plan in plans.items()}
    if files.reference and not course.idle_reference:
        numbers[files.reference] = selection.numbers(next(iter(plans.values())).pairing.reference)
    tracks = []
    for source, wanted in numbers.items():
        if not wanted or (entries := source.entries(wanted[-1])) is None:
            return None
        tracks.append(Track(wanted, entries))
    pairs = min(
        [max(track.pairs for track in tracks[: len(plans)]), *[track.pairs for track in tracks[len(plans) :]]]
    )
    return Cutter(tracks, pairs, selection, course.length, job.cost * course.slowness)


class _Joint:
    """One encode's parts, as far as they fit together."""

    def __init__(self, encode: Encode, files: OpenPass, course: Course) -> None:
        self.encode, self.next_pair, self.has_ended = encode, 0, False
        self._ledger = Ledger(encode, files.sources[encode], files.reference, course)
        self.expected: Fingerprint | None = None
        self._stage_notes: list[list[Note]] = [[], []]
        self._loop_notes: list[Note] = []

    def take(self, part: Part | None, span: Span) -> bool:
        """False if it does not go on from the last one, or is of no use."""
        if part is None or (span.start and part.first != self.expected) or not (part.error or part.values):
            return False
        encode = self.encode
        if part.error:
            encode.error, self.has_ended = part.error, True
            return True

        for source, notes in zip(self._ledger.sources.values(), part.source_notes, strict=True):
            for note in notes:
                source.note(note)
        for kept, notes in zip(self._stage_notes, part.stage_notes, strict=False):
            kept += notes
        self._loop_notes = self._loop_notes or part.loop_notes
        for log, values in zip(encode.logs, part.values or (), strict=True):
            log.record(Measures(values))
        for step in part.steps:
            self._ledger.add(step)
            self.next_pair, self.has_ended = self.next_pair + step.pairs, bool(step.ended)
        self.expected = part.following
        return True

    def accounts(self) -> dict[Encode, Account]:
        """Its own, once it has ended without an error."""
        if (account := self._ledger.account) is None:
            return {}
        notes = [*account.notes, *self._stage_notes[0], *self._stage_notes[1], *self._loop_notes]
        return {self.encode: account._replace(notes=notes)}


class _SharedPass:
    def __init__(self, files: OpenPass, course: Course, cutter: Cutter) -> None:
        self._files, self._course, self._cutter = files, course, cutter
        self._joints = [_Joint(encode, files, course) for encode in files.sources if not encode.error]

    def chunks(self, spans: list[Span], workers: int) -> Iterator[Chunk]:
        files, course = self._files, self._course
        yield Chunk([], is_first=True, ended=tuple(encode for encode in files.encodes if encode.error))
        rehearse(files, course)
        files.close()
        yield from self._from_workers(spans, workers)
        while left := [joint for joint in self._joints if not joint.has_ended]:
            start = left[0].next_pair
            yield from self._rest([joint for joint in left if joint.next_pair == start], start)

    def _from_workers(self, spans: list[Span], workers: int) -> Iterator[Chunk]:
        files, job, joints = self._files, self._files.job, self._joints
        indices = [joint.encode.index for joint in joints]

        def work(task: int, link: Link) -> dict[int, Part]:
            link.send(None)  # an earlier try's steps are void
            progress = now_and_then(lambda parts: link.send(_steps_taken_from(parts)))
            with files.again(indices, job.for_a_worker(job.cores // workers, link.busy)) as reopened:
                # Each worker that met damage would decode the file again from its start.
                return measure_span(reopened, self._course, spans[task], progress, goes_past_damage=not task)

        done, arrived, joined = [0] * len(spans), dict[int, dict[int, Part] | Died](), 0
        steps: dict[int, defaultdict[int, list[Step]]] = {}
        with closing(share_out(work, len(spans), workers, forks(job), reach=2 * workers)) as messages:
            for task, message in messages:
                if message is None:
                    steps[task] = defaultdict(list)
                elif isinstance(message, Died):
                    arrived[task] = message
                elif isinstance(message, Done):
                    arrived[task], earlier = message.result, steps.pop(task)
                    for index, part in message.result.items():
                        part.steps[:0] = earlier.pop(index, [])
                else:
                    for index, (pairs, latest) in message.items():
                        done[task] = max(done[task], pairs)
                        steps[task][index] += latest
                    yield Chunk([], progress=self._course.progress(sum(done), files))
                while joints and joined in arrived:
                    parts, span = arrived.pop(joined), spans[joined]
                    fitting = [joint for joint in joints if joint.take(_part_for(joint, parts), span)]
                    yield self._news(fitting)
                    joints, joined = [joint for joint in fitting if not joint.has_ended], joined + 1
                if not joints:
                    return

    def _rest(self, joints: list[_Joint], start: int) -> Iterator[Chunk]:
        """In this process and in order, from where the parts ceased to fit; or else from the very start."""
        indices, span = [joint.encode.index for joint in joints], self._cutter.span(start, None)
        if start:
            with self._files.again(indices) as files:
                parts = measure_span(files, self._course, span, lambda _: None, goes_past_damage=True)
            yield self._news([joint for joint in joints if joint.take(parts[joint.encode.index], span)])
        with self._files.again([joint.encode.index for joint in joints if not joint.has_ended]) as files:
            if files.encodes:
                files.open()
                yield from in_order(files, self._course._replace(plans=lay_out(files).plans))
        for joint in joints:
            joint.has_ended = True

    def _news(self, joints: list[_Joint]) -> Chunk:
        read = max(joint.next_pair for joint in self._joints)
        is_over = all(joint.has_ended for joint in self._joints)
        progress = self._course.progress(read, self._files) if is_over else None
        accounts = {encode: account for joint in joints for encode, account in joint.accounts().items()}
        ended = tuple(joint.encode for joint in joints if joint.has_ended)
        return Chunk([], progress=progress, ended=ended, accounts=accounts)


def _steps_taken_from(parts: dict[int, Part]) -> dict[int, tuple[int, list[Step]]]:
    """With the pairs that are done. Sent at the span's end, its thumbnails would lie in memory many times."""
    taken = {index: (part.pairs_owned, part.steps) for index, part in parts.items()}
    for part in parts.values():
        part.steps = []
    return taken


def _part_for(joint: _Joint, parts: dict[int, Part] | Died) -> Part | None:
    if not isinstance(parts, Died):
        return parts.get(joint.encode.index)
    return Part(first=joint.expected, error=death_of(joint.encode.name, parts))
