"""Where a pass is cut, on machines larger than any that the tests run on."""

import itertools

import pytest
from hypothesis import given, strategies as st

from torchvqa.media.source import Entries
from torchvqa.scoring.cuts import MOST_FRAMES, Cutter, Track
from torchvqa.scoring.selection import Selection

FULL_HD = 1920 * 1080


def cutter(frames, keys, cost, length=4, context=(0, 0, 1)):
    tracks = [Track(range(1 << 40), Entries(range(0, frames, each), frames)) for each in keys]
    return Cutter(tracks, frames, Selection(None, 0, None, *context), length, cost)


@given(
    st.integers(2, 20_000),
    st.lists(st.integers(1, 400), min_size=1, max_size=2),
    st.integers(2, 64),
    st.integers(1, 9),
    st.tuples(st.integers(0, 12), st.integers(0, 2), st.sampled_from([1, 16])),
)
def test_spans_cover_every_pair_once_with_its_context(frames, keys, workers, length, context):
    spans, (before, after, period) = cutter(frames, keys, 2, length, context).spans(workers, FULL_HD), context
    assert (spans[0].start, spans[-1].stop) == (0, None)
    for span, following in itertools.pairwise(spans):
        assert span.start < span.stop == following.start < frames
        assert span.read_to >= span.stop + max(after, 1)
        assert following.read_from <= max(following.start - before, 0)
        assert not following.start % length + following.read_from % length + following.read_from % period


def test_a_cheap_metric_is_cut_at_a_key_frame_and_a_dear_one_in_the_middle():
    cheap, dear = (cutter(600, [250, 250], cost).spans(2, FULL_HD)[1].start for cost in (0.2, 20))
    assert (cheap, dear) == (252, pytest.approx(300, abs=8))


def test_a_long_film_keeps_64_workers_busy_with_short_spans():
    film = cutter(170_000, [250, 48], 3)
    lengths = [span.stop - span.start for span in film.spans(64, FULL_HD)[:-1]]
    assert film.paying_spans(FULL_HD) >= len(lengths) + 1 == 3 * 64
    assert max(lengths) < 1.4 * MOST_FRAMES


def test_a_stream_with_one_key_frame_is_cut_only_where_decoding_it_again_pays():
    assert [cutter(600, [600], cost).paying_spans(FULL_HD) for cost in (0.2, 6)] == [1, 7]
    assert cutter(100_000, [100_000], 6).most_spans == 1
