"""A metric that a user names by its code, as `package.module:name:option=value`."""

import functools
import importlib
import importlib.util
import inspect
import re
import sys
from pathlib import Path
from typing import Any

from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.metrics.function import FunctionMetric, label_for
from torchvqa.metrics.registry import list_metrics
from torchvqa.metrics.spec_text import parse_spec

_PATH = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_SPEC = re.compile(rf"({_PATH}):({_PATH})(?:[:,](.*))?", re.DOTALL)
_OF_THE_METRIC = ("higher_is_better", "name", "channels", "needs_reference", "pooling", "percent")


def metric_in_code(spec: str, more: dict[str, Any]) -> Metric | None:
    """None if the specification has another form. Raises `OptionError`."""
    if not (found := _SPEC.fullmatch(spec)):
        return None
    module, name, rest = found.groups()
    try:
        code = functools.reduce(getattr, name.split("."), _imported(module))
    except (Exception, SystemExit) as error:  # importing runs the user's code
        if module.lower() in list_metrics():
            return None  # an option without its value
        raise OptionError(f"cannot load {module}:{name}: {type(error).__name__}: {error}") from error
    given = parse_spec(f"{name}:{rest or ''}")[1] | more
    try:
        metric = _metric_of(code, given)
    except OptionError as error:
        raise OptionError(f"{module}:{name}: {error}") from None
    if metric.name == Metric.name:
        metric.name = label_for(name, module)
    return metric


def _imported(module: str) -> Any:
    """The working folder is searched last, and only for a module that the user names."""
    importlib.invalidate_caches()
    package, here = module.partition(".")[0], Path.cwd()
    is_here = (here / f"{package}.py").is_file() or (here / package).is_dir()
    if is_here and package not in sys.modules and not importlib.util.find_spec(package):
        sys.path.append(str(here))  # it stays, for workers
    return importlib.import_module(module)


def _metric_of(code: Any, given: dict[str, Any]) -> Metric:
    if isinstance(code, Metric):
        if given:
            raise OptionError("is a finished metric, and takes no options")
        return code
    takes = _parameters(code)
    is_metric_class = isinstance(code, type) and issubclass(code, Metric)
    ours = {
        key: given[key] for key in _OF_THE_METRIC if key in given and key not in takes and not is_metric_class
    }
    theirs = {key: value for key, value in given.items() if key not in ours}
    if _builds(code, theirs):
        try:
            code = code(**theirs)
        except Exception as error:
            raise OptionError(f"could not be built: {type(error).__name__}: {error}") from error
        if isinstance(code, Metric):
            return _metric_of(code, ours)
    elif theirs and callable(code):
        code = functools.partial(code, **theirs)
    metric = FunctionMetric(code, **ours)
    metric.settings |= theirs
    return metric


def _parameters(code: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(code).parameters)
    except (TypeError, ValueError):
        return {}


def _builds(code: Any, given: dict[str, Any]) -> bool:
    """Whether it is a class, or a function that has no place left for frames."""
    return isinstance(code, type) or (
        inspect.isfunction(code)
        and all(
            name in given or each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for name, each in _parameters(code).items()
        )
    )
