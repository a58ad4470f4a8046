import numpy as np


def _each_block(current, previous, size, radius):
    """Yields (row, column, cost), where cost(x, y) is infinite outside the window or the frame."""
    height, width = current.shape
    for top in range(0, height - size + 1, size):
        for left in range(0, width - size + 1, size):

            def cost(x, y, top=top, left=left):
                if max(abs(x), abs(y)) > radius or not (
                    0 <= top + y <= height - size and 0 <= left + x <= width - size
                ):
                    return np.inf
                other = previous[top + y : top + y + size, left + x : left + x + size]
                return np.abs(current[top : top + size, left : left + size] - other).sum()

            yield top // size, left // size, cost


def exhaustive(current, previous, size, radius):
    vectors = np.zeros((current.shape[0] // size, current.shape[1] // size, 2), int)
    span = range(-radius, radius + 1)
    for row, column, cost in _each_block(current, previous, size, radius):
        *_, y, x = min((cost(x, y), x * x + y * y, y, x) for x in span for y in span)
        vectors[row, column] = x, y
    return vectors


def arps(current, previous, size, radius):
    vectors = np.zeros((current.shape[0] // size, current.shape[1] // size, 2), int)
    rood = [(0, -1), (-1, 0), (1, 0), (0, 1)]
    for row, column, cost in _each_block(current, previous, size, radius):
        predicted = [tuple(vectors[row, column - 1])] if column else []
        arm = max(map(abs, predicted[0])) if column else 2
        best = min([(0, 0), *predicted, *[(arm * x, arm * y) for x, y in rood]], key=lambda v: cost(*v))
        while True:
            step = min([best, *[(best[0] + x, best[1] + y) for x, y in rood]], key=lambda v: cost(*v))
            if step == best:
                break
            best = step
        vectors[row, column] = best
    return vectors
