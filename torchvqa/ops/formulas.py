"""Formulas."""

from torchvqa.backends.formulas import (
    Several,
    Values,
    at_least,
    at_most,
    maximum,
    minimum,
    where,
)

ONE_DEGREE = 0.017455064928217585  # its tangent
MASKING_SHARE = 1 / 30  # of the detail added around a sample, in which the sample counts twice


def detail_gain(distorted: Several, reference: Several, gain_limit: float) -> Values:
    """`gain_limit` where ADM's first two details point the same way, and so were enhanced; else 1."""
    along = reference[0] * distorted[0] + reference[1] * distorted[1]
    enhanced = abs(reference[0] * distorted[1] - reference[1] * distorted[0]) <= along * ONE_DEGREE
    return where(enhanced, along * 0 + gain_limit, 1.0)  # of the details' own precision


def restored_details(distorted: Several, reference: Several, gain_limit: float) -> Several:
    """The three distorted details, each held between zero and the reference's times `detail_gain`."""
    gain = detail_gain(distorted, reference, gain_limit)
    return (
        held_within(distorted[0], reference[0] * gain),
        held_within(distorted[1], reference[1] * gain),
        held_within(distorted[2], reference[2] * gain),
    )


def held_within(value: Values, limit: Values) -> Values:
    """`value`, held between zero and a `limit` of either sign."""
    return minimum(maximum(value, at_most(limit, 0)), at_least(limit, 0))


def held_slopes(value: Values, limit: Values) -> Several:
    """Of `held_within`, by each of the two. They share a tie, as in torch."""
    floor, ceiling = at_most(limit, 0), at_least(limit, 0)
    raised = maximum(value, floor)
    is_above = where(floor < value, 1.0, where(floor == value, 0.5, 0.0))
    is_below = where(raised < ceiling, 1.0, where(raised == ceiling, 0.5, 0.0))
    return is_above * is_below, where(limit <= 0, is_below - is_above * is_below, 0.0) + where(
        limit < 0, 0.0, 1 - is_below
    )


def commonest(a: Values, b: Values, c: Values) -> Values:
    """The value that repeats, or else the least."""
    return where(b == c, b, where(a == b, a, where(a == c, a, minimum(a, minimum(b, c)))))


def code_of(marked: Values) -> Values:
    """Of CAMBI's marked codes."""
    return maximum(marked, -1 - marked)
