"""Reading a Jupyter notebook as plain Python, without IPython's magics and shell escapes."""

import json
import re
import shlex
import tokenize
from contextlib import suppress
from pathlib import Path
from typing import Any

_CELL_MAGIC = re.compile(r"\s*%%(?P<name>\S+)(?P<arguments>.*)")
_AROUND_PYTHON = "time", "capture", "prun"  # cell magics that run the rest of their cell once
_WRITING = "writefile", "file"
# These are tried only where a statement starts, and no Python statement starts as they do.
_TARGET = r"(?P<indent>\s*)(?P<target>[\w(\[][\w.,()\[\] ]*=\s*)?"
_TIMED = re.compile(_TARGET + r"%time\s+(?=\S)")
_ESCAPE = re.compile(_TARGET + r"[%!?]")
_HELP = re.compile(r"""[^#'"]*\?\s*$""")
_WITHOUT_PERCENT = re.compile(r"\s*(pip|conda|cd|ls|mkdir) +[./~-]*\w")


def read_notebook(path: Path) -> dict[int, str]:
    """The Python of each code cell, by the cell's place among all cells, from 1.

    Every line keeps its number. Errors of syntax stay, to be raised when their cell runs.

    Raises:
        ValueError: The file is not a notebook, or holds no Python.
    """
    try:
        notebook = json.loads(path.read_bytes())
        language, sources = _language(notebook), _sources(notebook)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as a Jupyter notebook: {error}") from None
    except (AttributeError, KeyError, TypeError):
        raise ValueError(f"{path} is JSON, but not a Jupyter notebook of format 3 or 4") from None
    if "python" not in language.lower():
        raise ValueError(f"{path} is a notebook in {language}, and the check runs only Python")
    if not any(map(str.strip, sources.values())):
        raise ValueError(f"the notebook {path} has no code")
    return {number: _as_python(source) for number, source in sources.items()}


def _language(notebook: Any) -> str:
    metadata = notebook.get("metadata") or {}
    kernel, about = metadata.get("kernelspec") or {}, metadata.get("language_info") or {}
    return str(kernel.get("language") or about.get("name") or metadata.get("language") or "python")


def _sources(notebook: Any) -> dict[int, str]:
    if "worksheets" in notebook:  # format 3
        cells, key = [cell for sheet in notebook["worksheets"] for cell in sheet["cells"]], "input"
    else:
        cells, key = notebook["cells"], "source"
    return {
        number: "".join(cell[key])  # a string, or a list of lines
        for number, cell in enumerate(cells, start=1)
        if cell["cell_type"] == "code"
    }


def _as_python(cell: str) -> str:
    lines = [f"{line}\n" for line in re.split(r"\r\n?|\n", cell.rstrip("\r\n"))]
    for number, line in enumerate(lines):
        if _is_blank_or_comment(line):
            continue
        if (magic := _CELL_MAGIC.match(line)) is None:
            break
        if magic["name"] in _WRITING:
            return "\n" * number + _writing(magic["arguments"], "".join(lines[number + 1 :]))
        if magic["name"] not in _AROUND_PYTHON:
            return ""
        lines[number] = "\n"
    return "".join(_without_line_magics(_dedented(lines)))


def _writing(arguments: str, text: str) -> str:
    """Python that does what `%%writefile [-a] FILE` does."""
    with suppress(ValueError):  # no name, or an open quote
        *options, file = shlex.split(arguments)
        mode = "a" if {"-a", "--append"} & set(options) else "w"
        return f"with open({file!r}, {mode!r}, encoding='utf-8') as _file: _file.write({text!r})\n"
    return ""


def _dedented(lines: list[str]) -> list[str]:
    """IPython lets a whole cell be indented."""
    first = next((line for line in lines if not _is_blank_or_comment(line)), "")
    return [line.removeprefix(_indent(first)) for line in lines]


def _without_line_magics(lines: list[str]) -> list[str]:
    python: list[str] = []
    while rest := lines[len(python) :]:
        if timed := _TIMED.match(rest[0]):
            rest[0] = timed.expand(r"\g<indent>\g<target>") + rest[0][timed.end() :]
        if (replacement := _in_place_of_magic(rest[0])) is None:
            python += rest[: _statement_length(rest)]
        else:
            python += [replacement] + ["\n"] * _n_continuations(rest)
    return python


def _in_place_of_magic(line: str) -> str | None:
    """None if the line starts a Python statement."""
    escape = _ESCAPE.match(line)
    if escape and escape["target"]:
        return f"{_indent(line)}{escape['target']}[]\n"  # a command that printed no lines
    if escape or _HELP.match(line) or _WITHOUT_PERCENT.match(line):
        return f"{_indent(line)}pass\n"
    return None


def _statement_length(lines: list[str]) -> int:
    """How many lines the first statement takes, with its brackets and strings."""
    if not _is_blank_or_comment(lines[0]):
        with suppress(tokenize.TokenError, SyntaxError):
            for token in tokenize.generate_tokens(iter(lines).__next__):
                if token.type == tokenize.NEWLINE:
                    return token.start[0]
    return 1


def _n_continuations(lines: list[str]) -> int:
    count = 0
    while count + 1 < len(lines) and lines[count].endswith("\\\n"):
        count += 1
    return count


def _is_blank_or_comment(line: str) -> bool:
    return not line.strip() or line.lstrip().startswith("#")


def _indent(line: str) -> str:
    return line.removesuffix(line.lstrip())
