"""What a GPU must launch and move for a chunk of eight 1080p frames"""

from benchmarks.measure import header, row
from tests.dispatch import chunk_cost
from torchvqa import create, list_metrics


def run(options):
    header("", "launches", "bytes a pixel")
    for name in options.metric or list_metrics():
        row(f"`{name}`", *chunk_cost(create(name)))
