"""A Sphinx extension for our docstrings, which have Google's sections and Markdown's code spans."""

import dataclasses
import re
import textwrap
from typing import Any

from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config
from sphinx.ext.napoleon.docstring import GoogleDocstring

_SECTIONS: Any = Config(napoleon_custom_sections=[("Attributes", "params_style")])
_MARKUP = re.compile(
    r"^```(?P<language>\w*)\n(?P<block>.*?)^```|`(?P<code>[^`]+)`|\$(?P<math>[^$\n]+)\$|\|",
    re.MULTILINE | re.DOTALL,
)


def _restructured(found: re.Match[str]) -> str:
    """The reStructuredText for one piece of Markdown."""
    if found["block"]:
        body = textwrap.indent(found["block"], "    ")
        return f"\n.. code-block:: {found['language']}\n\n{body}"
    if not (found["code"] or found["math"]):
        return r"\|"
    span = f"``{found['code']}``" if found["code"] else f":math:`{found['math']}`"
    # A span that touches a letter is read as a span only with an escaped space between them.
    before, after = found.string[: found.start()][-1:], found.string[found.end() :][:1]
    return ("\\ " if before.strip() else "") + span + ("\\ " if after.strip() else "")


def _convert(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    # Told that this is a property, Napoleon would take the words before a colon for its type.
    text = _MARKUP.sub(_restructured, "\n".join(lines))
    lines[:] = GoogleDocstring(text, _SECTIONS, what="function").lines()


def _hide_constructor(app: Sphinx, what: str, name: str, item: Any, *_: Any) -> Any:
    """Users receive results and implement protocols. They construct neither."""
    is_result = dataclasses.is_dataclass(item) and "Args:" not in (item.__doc__ or "")
    is_protocol = getattr(item, "_is_protocol", False)
    return ("", None) if is_result or is_protocol else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _convert)
    app.connect("autodoc-process-signature", _hide_constructor)
