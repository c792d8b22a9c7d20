"""Reads a YAML scenario as people save it. Every value stays text, for `values` to parse."""

import codecs
import os
from pathlib import Path
from typing import Any

import yaml

from ...checks import InputError

_LARGEST_BYTES = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans({"“": '"', "”": '"', "‘": "'", "’": "'", "\xa0": " ", "\x1a": ""})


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
    text = "\n".join(x.expandtabs(8) for x in _decoded(path, data).translate(_PLAIN).splitlines())
    try:
        scenario = yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not YAML text ({error}); save it as UTF-8") from None
    if not isinstance(scenario, dict):
        raise InputError(f"{path} holds no settings; write one on each line, such as `snr: 0:5:30`")
    return scenario


def _decoded(path: Path, data: bytes) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not marked and b"\0" in data[:2]:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(marked or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        if marked:
            raise InputError(f"{path} is not whole {marked} text; save it as UTF-8") from None
        # Keys and numbers are ASCII, so a wrong guess can only spoil a title or a file's name.
        return data.decode("cp1252", errors="replace")
