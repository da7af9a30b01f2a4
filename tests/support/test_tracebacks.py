"""An error is shown from the user's code on."""

import json
import re
import runpy

import pytest

from kobold_gym.support.tracebacks import failure_reason, user_traceback


def raised_by(function, *arguments):
    """The error, as it is when no frame of the test has caught it."""
    with pytest.raises(Exception) as caught:  # noqa: PT011
        function(*arguments)
    return caught.value.with_traceback(caught.tb.tb_next)


def files_in(text):
    return re.findall(r'File ".*?([^/\\]+)", line', text)


@pytest.mark.parametrize("folder", ["project", "site-packages"])
def test_a_traceback_starts_in_the_users_code_even_if_that_is_installed(tmp_path, folder):
    (script := tmp_path / folder / "mine.py").parent.mkdir()
    script.write_text("import json\njson.loads('')\n")
    files = files_in(user_traceback(raised_by(runpy.run_path, str(script))).split("During")[-1])
    assert files[:2] == ["mine.py", "__init__.py"]


def test_an_error_of_syntax_shows_only_its_place(tmp_path):
    (script := tmp_path / "mine.py").write_text("def (\n")
    assert files_in(user_traceback(raised_by(runpy.run_path, str(script)))) == ["mine.py"]


def test_an_error_outside_the_users_code_keeps_its_frames():
    assert files_in(user_traceback(raised_by(json.loads, 1))) == ["__init__.py"]


def test_a_reason_names_the_last_line_of_the_users_code(tmp_path):
    (script := tmp_path / "mine.py").write_text("import json\ndef f():\n    json.loads(1)\nf()\n")
    reason = failure_reason(raised_by(runpy.run_path, str(script)))
    assert re.fullmatch(r"TypeError: the JSON object .* \(mine.py, line 3\)", reason)
