"""Runs a formula on symbols, which gives its steps in a row, and those of its gradient.

So a traced formula may use all of Python, as long as it does not branch on a value.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

_OF_TORCH = {"clamp_min": "at_least", "clamp_max": "at_most", "sqrt": "root"}


class Step(NamedTuple):
    """`operands` are the numbers of earlier steps. A 'read', a 'constant' and a 'literal' have a `detail`."""

    operation: str
    operands: tuple[int, ...]
    detail: Any = None


class Program(NamedTuple):
    """The steps that its `results` need, by their numbers."""

    steps: dict[int, Step]
    results: tuple[int, ...]


def _operator(operation: str, is_reflected: bool = False) -> Callable[..., Any]:
    def apply(self: "Symbol", *others: Any) -> "Symbol":
        return self.trace.step(operation, *((*others, self) if is_reflected else (self, *others)))

    return apply


class Symbol:
    """Stands for a tensor in a formula."""

    requires_grad = False

    def __init__(self, trace: "Trace", number: int) -> None:
        self.trace, self.number = trace, number

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("add", "subtract", "multiply", "divide"))
    __radd__, __rsub__, __rmul__, __rtruediv__ = (
        _operator(operation, True) for operation in ("add", "subtract", "multiply", "divide")
    )
    __neg__, __abs__, sqrt, __lt__, __le__ = map(_operator, ("negative", "abs", "root", "less", "not_more"))
    __gt__, __ge__ = _operator("less", True), _operator("not_more", True)

    def __rpow__(self, base: float) -> "Symbol":
        return self.trace.step("exp2", self * math.log2(base))

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a value; use `where`")

    @classmethod
    def __torch_function__(
        cls, function: Any, _types: Any, arguments: Any, _keywords: Any = None
    ) -> "Symbol":
        symbol = next(each for each in arguments if isinstance(each, Symbol))
        if function.__name__ == "square":
            return symbol * symbol
        return symbol.trace.step(_OF_TORCH.get(function.__name__, function.__name__), *arguments)


class Constants:
    """Stands for a formula's constants, from the `first` on. They are read when it runs."""

    def __init__(self, trace: "Trace", first: int = 0) -> None:
        self._trace, self._first = trace, first

    def __getitem__(self, place: int | slice | Symbol) -> Any:
        if isinstance(place, slice):
            return Constants(self._trace, self._first + place.start)
        if isinstance(place, Symbol):
            return self._trace.step("lookup", place + self._first)
        return self._trace.step("constant", detail=self._first + place)


class Trace:
    """Takes down each step once."""

    def __init__(self) -> None:
        self._numbers: dict[Step, int] = {}

    def step(self, operation: str, *operands: Any, detail: Hashable = None) -> Symbol:
        step = Step(operation, tuple(self._symbol(each).number for each in operands), detail)
        return Symbol(self, self._numbers.setdefault(step, len(self._numbers)))

    def program(self, results: Sequence[Any]) -> Program:
        numbers = tuple(self._symbol(each).number for each in results)
        needed = set(numbers)
        for step, number in reversed(self._numbers.items()):
            needed.update(step.operands if number in needed else ())
        return Program({number: step for step, number in self._numbers.items() if number in needed}, numbers)

    def pulled_back(
        self, results: Sequence[Any], upstream: Sequence[Any], inputs: Sequence[Symbol]
    ) -> list[Any]:
        """The gradient by each of the `inputs`, given that by each of the `results`."""
        gradients: dict[int, Any] = {}

        def add(number: int, gradient: Any) -> None:
            gradients[number] = gradients[number] + gradient if number in gradients else gradient

        program, ends = self.program(results), {each.number for each in inputs}
        for number, gradient in zip(program.results, upstream, strict=True):
            add(number, gradient)
        for number, step in reversed(program.steps.items()):
            if number in gradients and number not in ends and step.operation in _SLOPES:
                operands = [Symbol(self, each) for each in step.operands]
                found = _SLOPES[step.operation](gradients[number], Symbol(self, number), *operands)
                for operand, gradient in zip(step.operands, found, strict=True):
                    add(operand, gradient)
        return [gradients.get(each.number, 0.0) for each in inputs]

    def _symbol(self, value: Any) -> Symbol:
        return value if isinstance(value, Symbol) else self.step("literal", detail=float(value))


def _either(condition: Symbol, gradient: Symbol) -> tuple[Symbol, Symbol]:
    """The gradient where the condition holds, and where it does not."""
    step = condition.trace.step
    return step("where", condition, gradient, 0.0), step("where", condition, 0.0, gradient)


# For a step with the result r, the gradient by each operand, given the gradient g by r. Ties are as in torch.
_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda g, r, a, b: (g, g),
    "subtract": lambda g, r, a, b: (g, -g),
    "multiply": lambda g, r, a, b: (g * b, g * a),
    "divide": lambda g, r, a, b: (g / b, -(g / b) * r),
    "negative": lambda g, r, a: (-g,),
    "abs": lambda g, r, a: (_either(a > 0, g)[0] - _either(a < 0, g)[0],),
    "root": lambda g, r, a: (_either(a <= 0, g * 0.5 / r)[1],),  # zero at zero, as in `safe_sqrt`
    "log2": lambda g, r, a: (g * (1 / math.log(2)) / a,),
    "exp2": lambda g, r, a: (g * r * math.log(2),),
    "where": lambda g, r, condition, a, b: (0.0, *_either(condition, g)),
    "at_least": lambda g, r, a, bound: _either(a < bound, g)[::-1],
    "at_most": lambda g, r, a, bound: _either(a > bound, g)[::-1],
}
