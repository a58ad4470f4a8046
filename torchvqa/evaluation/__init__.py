"""How well metrics agree with people: databases, statistics and opinion scores. And BD-rate."""

from torchvqa.evaluation.benchmark import benchmark
from torchvqa.evaluation.bjontegaard import bd_quality, bd_rate
from torchvqa.evaluation.databases import Database, load_database
from torchvqa.evaluation.fitting import fit_mapping
from torchvqa.evaluation.mapping import OpinionMapping
from torchvqa.evaluation.statistics import Evaluation, evaluate, f_test

__all__ = [
    "Database",
    "Evaluation",
    "OpinionMapping",
    "bd_quality",
    "bd_rate",
    "benchmark",
    "evaluate",
    "f_test",
    "fit_mapping",
    "load_database",
]
