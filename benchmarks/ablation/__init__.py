"""The examples' networks, trained with each loss from three seeds, on clips that they have not seen"""

import json
import os

from benchmarks.ablation import coding, enhancing, summary
from benchmarks.measure import in_parallel
from tests.oracles.networks import cache_authors_weights, trained_vgg
from torchvqa.backends.folder import cache_folder

SEEDS = 3


def run(options):
    if not os.environ.get("TORCHVQA_TEST_DATA"):
        raise SystemExit("the ablation's test clips are in the folder that TORCHVQA_TEST_DATA names")
    os.environ["TORCHVQA_KERNELS"] = "always"  # the crops are small, but there are thousands of steps
    cache_authors_weights(), trained_vgg()
    networks, found = options.metric or ["enhancer", "codec"], {}
    if "enhancer" in networks:
        found["enhancers"] = _enhancers(options.tuning)
    if "codec" in networks:
        found["codecs"] = in_parallel(coding.experiment, [(seed, options.tuning) for seed in range(SEEDS)])

    folder = cache_folder() / "benchmarks"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ablation.json").write_text(json.dumps(found))
    summary.table(**found)
    print(f"\nEach clip's figures are in {folder / 'ablation.json'}.")


def _enhancers(tuning):
    """For each seed, the figures of the input and of each loss."""
    starts = in_parallel(enhancing.start, [(seed, tuning) for seed in range(SEEDS)])
    jobs = [
        (start, terms, seed, tuning)
        for seed, start in enumerate(starts)
        for terms in enhancing.LOSSES.values()
    ]
    of_input, *trained = in_parallel(enhancing.experiment, [(None, None, 0, tuning), *jobs])
    return [{"input": of_input} | {name: trained.pop(0) for name in enhancing.LOSSES} for _ in starts]
