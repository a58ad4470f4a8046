"""The manual's site. Its reference pages are filled in from the docstrings and from the commands."""

import importlib
import re
from enum import EnumType
from itertools import takewhile
from typing import get_args, get_type_hints

import typer

import torchvqa
from torchvqa.cli import app

project, author, release = "torchvqa", "The torchvqa developers", torchvqa.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"torchvqa {release}", False
default_role = "py:obj"  # a `name` in a docstring is code, and a link if the name is public
myst_heading_anchors = 3
smartquotes = add_module_names = autodoc_inherit_docstrings = False
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar = True


def api_of(module_name):
    module = importlib.import_module(module_name)
    lines = ["```{eval-rst}", f".. currentmodule:: {module_name}", ""]
    for name in sorted(module.__all__, key=str.casefold):
        is_class = isinstance(getattr(module, name), type)
        lines += [f".. autoclass:: {name}", "   :members:"] if is_class else [f".. autofunction:: {name}"]
        # What a subclass overrides is defined one class higher.
        lines += ["   :inherited-members: Module", ""] if name == "Metric" else [""]
    return "\n".join([*lines, "```"])


def commands_of(command, path="torchvqa"):
    """A section for each command that has no commands under it."""
    if parts := getattr(command, "commands", None):
        return "\n".join(commands_of(part, f"{path} {name}") for name, part in parts.items())
    kinds = get_type_hints(command.callback)
    rows = ["| Argument | Meaning | Default |", "|---|---|---|"]
    rows += [row_of(parameter, kinds[parameter.name]) for parameter in command.params]
    return "\n".join([f"## {path}", "", command.help or "", "", *rows * bool(command.params), ""])


def row_of(parameter, kind):
    if parameter.param_type_name == "argument":
        usage = parameter.name.upper()
    else:
        choices = [
            choice for part in (kind, *get_args(kind)) if isinstance(part, EnumType) for choice in part
        ]
        value = "" if parameter.is_flag else parameter.metavar or "/".join(choices) or "VALUE"
        usage = f"{', '.join(parameter.opts + parameter.secondary_opts)} {value}".strip()
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    default = {True: "on", False: "off"}[default] if isinstance(default, bool) else default
    shown = "required" if parameter.required else "" if default is None else default
    return f"| `{usage}` | {parameter.help or ''} | {shown} |"


def fill_in(_app, _page, source):
    def generated(match):
        return commands_of(typer.main.get_command(app)) if match[1] == "commands" else api_of(match[1])

    source[0] = re.sub(r"<!-- generated: ([\w.]+) -->", generated, source[0])


def as_prose(_app, _kind, _name, _value, _options, lines):
    """Docstrings are plain text with `names`, so |x|, *size and hfr_ are no markup."""
    for at, line in enumerate(takewhile(lambda line: not line.startswith(">>>"), lines)):
        if "Attributes:" in lines[:at]:  # Napoleon would take the first of "a, b:" for a type
            line = re.sub(r"^    \w+(, \w+)+:", lambda names: names[0].replace(", ", "/"), line)
        escaped = re.sub(r"(`[^`]*`)|([|*]|_\b)", lambda found: found[1] or "\\" + found[2], line)
        lines[at] = re.sub(
            r"(`[^`]*`)(\w)?", lambda found: found[1] + ("\\ " + found[2] if found[2] else ""), escaped
        )


def setup(sphinx):
    sphinx.connect("autodoc-process-docstring", as_prose, priority=400)  # before Napoleon adds its own markup
    sphinx.connect("source-read", fill_in)
