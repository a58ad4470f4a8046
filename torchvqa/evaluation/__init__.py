"""How well metrics agree with people: databases, statistics, and mappings to opinion scores."""

from torchvqa.evaluation.benchmark import benchmark
from torchvqa.evaluation.databases import Database, load_database
from torchvqa.evaluation.fitting import fit_mapping
from torchvqa.evaluation.mapping import OpinionMapping
from torchvqa.evaluation.statistics import Evaluation, evaluate, f_test

__all__ = [
    "Database",
    "Evaluation",
    "OpinionMapping",
    "benchmark",
    "evaluate",
    "f_test",
    "fit_mapping",
    "load_database",
]
