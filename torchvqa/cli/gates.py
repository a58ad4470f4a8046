"""`--fail-under`, `--fail-over`, `--strict` and `--junit`."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import typer

from torchvqa.cli.formats import format_score
from torchvqa.cli.output import write_output
from torchvqa.cli.terminal import Exit, complain
from torchvqa.core import options
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import as_note, from_json, lacks_frames
from torchvqa.core.text import printable

if TYPE_CHECKING:
    from torchvqa.core.metric import Metric

PANEL = "Gates (exit status 3)"
FailUnder = Annotated[
    list[str] | None, typer.Option(metavar="METRIC=X", help="Fail on a lower score.", rich_help_panel=PANEL)
]
FailOver = Annotated[
    list[str] | None, typer.Option(metavar="METRIC=X", help="Fail on a higher score.", rich_help_panel=PANEL)
]
Strict = Annotated[bool, typer.Option("--strict", help="Fail on any warning.", rich_help_panel=PANEL)]
JUnit = Annotated[
    Path | None,
    typer.Option("--junit", metavar="FILE.xml", help="Write the verdicts for CI.", rich_help_panel=PANEL),
]
_MOST_LISTED = 20


@dataclass(frozen=True)
class Gate:
    """A limit on one metric's score, or on one of its `table_details`."""

    side: str  # "under" or "over": where a score fails
    name: str
    label: str
    detail: str | None
    limit: float

    def miss(self, cells: Mapping[str, Any]) -> str | None:
        """Why a result's `metrics` fail it. A score that is not there passes no gate."""
        cell = cells[self.label]
        score = cell["details"].get(self.detail) if self.detail else cell["score"]
        if score is None:
            return f"{self.name} has no score"
        passes = score >= self.limit if self.side == "under" else score <= self.limit
        return None if passes else f"{self.name} is {format_score(score)}, {self.side} {self.limit:g}"


@dataclass
class Case:
    """One thing that was judged. `said` holds its figures, and `notes` its notes and warnings."""

    name: str
    failures: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    notes: Sequence[str] = ()
    said: str = ""


def named_numbers(flag: str, texts: Sequence[str]) -> list[tuple[str, float]]:
    """From lists of `METRIC=NUMBER`. A bare number has an empty name."""
    found = []
    for text in (part.strip() for listed in texts for part in listed.split(",")):
        label, _, value = text.rpartition("=")
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise OptionError(f"{flag} takes METRIC=NUMBER, got {text!r}")
        found.append((label.strip(), number))
    return found


def parse_gates(
    under: Sequence[str] | None, over: Sequence[str] | None, metrics: Mapping[str, Metric]
) -> list[Gate]:
    """Gates from `METRIC=VALUE`, or from a bare value where there is one metric."""
    from torchvqa.metrics.spec_text import label_meant
    from torchvqa.metrics.specs import earlier_labels

    gates, first = [], next(iter(metrics))
    scores: dict[str, tuple[str, str | None]] = {label: (label, None) for label in metrics}
    for label, metric in metrics.items():
        scores |= {name + label.removeprefix(metric.name): (label, name) for name in metric.table_details}
    for side, texts in (("under", under), ("over", over)):
        for name, limit in named_numbers(f"--fail-{side}", texts or []):
            if not name and len(metrics) > 1:
                raise OptionError(
                    f"--fail-{side} {limit:g} does not say which metric; write it as {first}={limit:g}"
                )
            name = earlier_labels(metrics).get(name, name or first)
            name = label_meant(name, {label: metric.settings for label, metric in metrics.items()}) or name
            gates.append(
                Gate(side, name, *scores[options.one_of(f"--fail-{side} metric", name, scores)], limit)
            )
    return gates


def case_of(result: dict[str, Any], labels: Collection[str], gates: Sequence[Gate]) -> Case:
    """Of one of our JSON results. A score of the frames that happen to be there passes no gate."""
    from torchvqa.batches.lines import errors_of

    if "error" in result:
        return Case(result["distorted"], errors=[result["error"]])
    failures, notes = [miss for gate in gates if (miss := gate.miss(result["metrics"]))], from_json(result)
    if gates and any(map(lacks_frames, notes)):
        failures.append("frames are missing, frozen or out of step; choose a part with --start and --frames")
    scores = {label: result["metrics"][label]["score"] for label in labels}
    said = ", ".join(f"{label} {format_score(score)}" for label, score in scores.items() if score is not None)
    return Case(result["distorted"], failures, errors_of(result, labels), notes, said)


def verdict(command: str, cases: Iterable[Case], strict: bool, junit: Path | None = None) -> Exit:
    """Say what failed, and give the exit status. The caller has printed the errors and the notes."""
    cases = list(cases)
    failed = [f"{case.name}: {failure}" for case in cases for failure in case.failures]
    for failure in failed[:_MOST_LISTED]:
        complain("failed", failure)
    if len(failed) > _MOST_LISTED:
        complain("failed", f"and {len(failed) - _MOST_LISTED} more, which --junit lists")
    warned = {id(case): [note for note in case.notes if as_note(note).level == "warning"] for case in cases}
    if strict and (count := len({note for notes in warned.values() for note in notes})):
        complain("failed", f"--strict allows no warning, and there are {count}")
        for case in cases:
            case.failures += warned[id(case)]
    written = junit is None or write_output(_junit(command, cases), junit, or_stdout=False)
    if not written or any(case.errors for case in cases):
        return Exit.UNSCORED
    return Exit.GATE_MISSED if any(case.failures for case in cases) else Exit.DONE


def _junit(command: str, cases: Sequence[Case]) -> str:
    errors = sum(bool(case.errors) for case in cases)
    failures = sum(bool(case.failures and not case.errors) for case in cases)
    totals = {"name": f"torchvqa {command}", "tests": len(cases), "failures": failures, "errors": errors}
    root = Element("testsuites", {key: str(value) for key, value in totals.items()})
    suite = SubElement(root, "testsuite", root.attrib)
    SubElement(SubElement(suite, "properties"), "property", name="format", value="1")
    for case in cases:
        element = SubElement(suite, "testcase", classname=f"torchvqa.{command}", name=printable(case.name))
        if causes := list(map(printable, [*case.errors, *case.failures])):
            kind = "error" if case.errors else "failure"
            SubElement(element, kind, message=causes[0]).text = "\n".join(causes)
        if lines := list(map(printable, filter(None, [case.said, *case.notes]))):
            SubElement(element, "system-out").text = "\n".join(lines)
    indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + tostring(root, "unicode") + "\n"
