import doctest
import importlib
import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from onebitprq.cli.flags import Parser
from support import ROOT, process, python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples_in(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def assert_flags_parse(line):
    _, name, *flags = shlex.split(line, comments=True)
    parser = Parser()
    importlib.import_module(f"onebitprq.cli.{name}").add_flags(parser)
    parser.parse_args(flags)
    assert all((ROOT / word).exists() for word in flags if word.startswith("examples/"))


@each_page
def test_the_examples_run(page):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, text in examples_in(page):
        if language == "yaml" or re.match(r"# \w+\.py\n", text):
            Path(text.split()[1]).write_text(text)
        elif language == "console":
            for line in re.findall(r"^\$ (onebitprq .*)", text, re.MULTILINE):
                assert_flags_parse(line)
        else:
            done = (
                python(text)
                if language == "python"
                else process("sh", "-ec", text, env=environment)
            )
            assert done.status == 0, text + done.err


@each_page
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        assert not anchor or anchor in anchors_in(path)


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    listed = re.findall(r"\]\(docs/(.*?)\)", readme.read_text().partition("\n## Docs\n")[2])
    assert sorted(listed) == sorted(page.name for page in others)


def test_the_docstrings_examples_run_as_a_user_would_paste_them():
    for path in ROOT.glob("python/onebitprq/**/*.py"):
        if ">>>" in path.read_text():
            name = ".".join(path.relative_to(ROOT / "python").with_suffix("").parts)
            failed, tried = doctest.testmod(importlib.import_module(name), globs={})
            assert tried > 0 == failed
