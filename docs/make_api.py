"""Write docs/api.md from the docstrings of the public names: `python docs/make_api.py`."""

import importlib
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

MODULES = ("", ".analysis", ".plots", ".sb3", ".offline", ".baselines")
HEAD = """# API reference

These are the public names. A program written against them keeps working in later releases; any
other name is internal. Bad input raises a `ValueError`, or a subclass, that names the cause.
[The environment](reference/environment.md) and each command's `--help` have their own arguments.

<!-- Written by docs/make_api.py: edit the docstrings, then run it. -->"""
POLICY = "A callable from a batch of observations to actions, `(B,)`, or probabilities, `(B, N+1)`."


def signature(item: Any) -> str:
    parameters = [
        one.replace(annotation=one.empty)
        for one in inspect.signature(item).parameters.values()
        if one.name != "self"
    ]
    return str(inspect.Signature(parameters))


def prose(item: Any) -> str:
    """A docstring, with its `Args:` and like sections as lists."""
    text = inspect.cleandoc(item.__doc__ or "")
    text = re.sub(r"^ {4}([\w*, ]+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    text = re.sub(r"^ {8}(?=\S)", "  ", text, flags=re.MULTILINE)
    return re.sub(r"^(Args|Attributes|Raises|Returns):$", r"\1:\n", text, flags=re.MULTILINE)


def members(kind: type) -> Iterator[str]:
    owners = (one for one in reversed(kind.__mro__) if one.__module__.startswith("kobold_gym"))
    for name, member in (item for owner in owners for item in vars(owner).items()):
        is_property = isinstance(member, property | cached_property)
        if not name.startswith("_") and (is_property or inspect.isroutine(member)):
            found = member if is_property else getattr(kind, name)
            if found.__doc__:
                call = "" if is_property else signature(found)
                yield f"- `.{name}{call}`: {' '.join(found.__doc__.split())}"


def entry(name: str, item: Any) -> Iterator[str]:
    yield f"### `{name}`"
    if name == "Policy":
        yield POLICY
        return
    is_class, text = inspect.isclass(item), prose(item)
    is_result = is_class and (issubclass(item, Exception) or re.search("^What `|Attributes:", text))
    if name != "Agent" and (not is_result or name in ("Briefing", "ExactScoreCallback")):
        yield f"`{name}{signature(item)}`"
    yield text
    if is_class and (listed := "\n".join(members(item))):
        yield f"Members:\n\n{listed}"


def reference() -> str:
    parts = [HEAD]
    for suffix in MODULES:
        module = importlib.import_module(f"kobold_gym{suffix}")
        parts.append(f"## `{module.__name__}`")
        for name in module.__all__:
            parts += entry(name, getattr(module, name))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
