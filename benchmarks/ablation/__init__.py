"""The examples' networks, trained with each loss from three seeds, on clips that they have not seen"""

import json
import operator
import os

from benchmarks.ablation import coding, enhancing, summary
from benchmarks.measure import in_parallel
from tests.oracles.networks import cache_authors_weights, trained_vgg
from torchvqa.backends.folder import cache_folder

SEEDS = 3


def run(options):
    if not os.environ.get("TORCHVQA_TEST_DATA"):
        raise SystemExit("the ablation's test clips are in the folder that TORCHVQA_TEST_DATA names")
    cache_authors_weights(), trained_vgg()
    jobs = [(each.experiment, seed, options.tuning) for each in (coding, enhancing) for seed in range(SEEDS)]
    results = in_parallel(operator.call, jobs)
    codecs, enhancers = results[:SEEDS], results[SEEDS:]

    folder = cache_folder() / "benchmarks"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ablation.json").write_text(json.dumps({"enhancers": enhancers, "codecs": codecs}))
    summary.table(enhancers, codecs)
    summary.picture(enhancers, codecs, folder / "ablation.png")
    print(f"\nEach clip's figures are in {folder / 'ablation.json'}, and the picture is beside them.")
