"""How well metrics agree with people: databases, statistics and opinion scores. And BD-rate."""

from torchvqa.evaluation.benchmark import benchmark
from torchvqa.evaluation.bjontegaard import bd_quality, bd_rate
from torchvqa.evaluation.databases import Database, load_database
from torchvqa.evaluation.fitting import fit_mapping
from torchvqa.evaluation.mapping import OpinionMapping
from torchvqa.evaluation.paper import paper_table
from torchvqa.evaluation.scatter import scatter_plot
from torchvqa.evaluation.significance import f_test, krasula_aucs, srocc_test
from torchvqa.evaluation.statistics import Evaluation, evaluate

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
    "krasula_aucs",
    "load_database",
    "paper_table",
    "scatter_plot",
    "srocc_test",
]
