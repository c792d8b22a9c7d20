"""Reads a YAML scenario as people save it. Every value stays text, for `parsing` to parse."""

import codecs
import contextlib
import os
import re
from pathlib import Path
from typing import Any

import yaml

from ...diagnostics import FileAssumption, warn
from ...support.checks import InputError
from ..settings import key_of

_LARGEST_BYTES = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARATION = re.compile(rb"\s*#.*?\b(?:en)?coding[:=]\s*([-\w.]+)")  # as in Python and Emacs
_CURE = "save it as UTF-8, or name its encoding in a first line such as `# coding: cp1252`"
_QUOTES = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'"})
_BLANKS = str.maketrans({"\xa0": " ", "\x1a": ""})
# A title whose typographic quotes, if it has any, do not just enclose it.
_PROSE = re.compile(r"""title\s*:(?!\s*([“”"][^“”"]*[“”"]|[‘’'][^‘’']*[‘’'])\s*(#.*)?$)""", re.I)


class _TextLoader(yaml.BaseLoader):
    """PyYAML's other loaders read 10:30 as 630, and keep the last of two equal keys."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        names = [key.value for key, _ in node.value]
        for position, (key, _) in enumerate(node.value):
            if key.value in names[:position]:
                problem = f"{key.value} is given twice; keep one"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


def read_scenario(path: str | os.PathLike[str]) -> dict[str, Any]:
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{path} is over {_LARGEST_BYTES:,} bytes; give a YAML scenario")
    data = data.removeprefix(codecs.BOM_UTF8)
    known = _decoded(path, data)
    # Keys and numbers are ASCII, which the legacy encodings share.
    text = data.decode("cp1252", errors="replace") if known is None else known
    text = "\n".join(map(_plain, text.translate(_BLANKS).splitlines()))
    try:
        scenario = yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not YAML text ({error}); save it as UTF-8") from None
    if not isinstance(scenario, dict):
        raise InputError(f"{path} holds no settings; write one on each line, such as `snr: 0:5:30`")
    return _without_guesses(path, scenario) if known is None else scenario


def _plain(line: str) -> str:
    """YAML knows neither tabs nor a word processor's quotes."""
    return (line if _PROSE.match(line) else line.translate(_QUOTES)).expandtabs(8)


def _decoded(path: Path, data: bytes) -> str | None:
    """None if the file is not UTF-8, and does not say what it is."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if not encoding:
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode("utf-8").lstrip("\ufeff")
        declared = next(filter(None, map(_DECLARATION.match, data.splitlines()[:2])), None)
        if not declared:
            return None
        encoding = declared[1].decode()
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeError:
        raise InputError(f"{path} is not whole {encoding} text; save it as UTF-8") from None
    except LookupError:
        raise InputError(f"{path} names the unknown encoding {encoding!r}; {_CURE}") from None


def _without_guesses(path: Path, scenario: dict[str, Any]) -> dict[str, Any]:
    """A plot is better off without a garbled title. A file's name is tried, with a warning."""
    kept = dict(scenario)
    for name, value in scenario.items():
        if repr(value) == ascii(value):
            continue
        if key_of(name) == "title":
            del kept[name]
            outcome = "its title is left out"
        else:
            outcome = f"{name} is read as {value!r}, a guess"
        warn(
            FileAssumption(
                f"{path} is not UTF-8, so {outcome}; {_CURE}",
                setting=key_of(name),
                value=kept.get(name),
            )
        )
    return kept
