"""scripts/setup's choice of route, with stand-ins for the programs that would install anything."""

import shutil
from pathlib import Path

import pytest

from support import ROOT, process

TOOLS = "bash dirname ls cat cksum cut sed xargs echo mkdir touch rm env"


def stand_in(name, body):
    Path("bin", name).write_text(f"#!/bin/sh\n{body}\n")
    Path("bin", name).chmod(0o755)


def run_setup(*programs, user=1000, sudo=False, **environment):
    """On a machine with no GNU Radio, where each installer notes its arguments and fails."""
    for folder in ("scripts", "gr-onebitprq"):
        shutil.copytree(ROOT / folder, folder)
    shutil.copy(ROOT / "pyproject.toml", ".")
    script = Path("scripts/setup")
    script.write_text(script.read_text().replace(" /usr/bin/python3;", ";"))
    Path("bin").mkdir()
    for tool in TOOLS.split():
        Path("bin", tool).symlink_to(shutil.which(tool))
    stand_in("id", f"echo {user}")
    stand_in("sudo", "exit 0" if sudo else "exit 1")
    for name in ("apt-get", *programs):
        stand_in(name, f'echo {name} "$@" >>calls; exit 1')
    Path("calls").touch()
    done = process(script, env={"PATH": str(Path("bin").absolute())} | environment)
    assert done.status == 1
    return Path("calls").read_text(), done.err


@pytest.mark.parametrize("conda", ["micromamba", "mamba", "conda"])
def test_without_root_gnu_radio_comes_from_conda_forge_alone(conda, tmp_path):
    calls, said = run_setup(conda)
    assert calls.startswith(f"{conda} create ")
    assert f"--prefix {tmp_path}/.venv/conda --override-channels --channel conda-forge" in calls
    assert " gnuradio >=3.10,<3.11 qwt=6.3.0=*_0 " in calls
    assert "sigmf" not in calls and "pip:" not in calls
    assert f"{conda} failed" in said


@pytest.mark.parametrize("rights", [{"user": 0}, {"sudo": True}, {"ONEBITPRQ_SETUP": "apt"}])
def test_apt_is_used_where_it_can_be_or_is_asked_for(rights):
    calls, said = run_setup("micromamba", **rights)
    assert "installing with apt: gnuradio" in said
    assert "micromamba" not in calls


def test_root_may_ask_for_conda_a_python_and_a_folder(tmp_path):
    asked = {"SETUP": "conda", "CONDA_PYTHON": "3.12", "VENV": "my env"}
    calls, _ = run_setup("conda", user=0, **{f"ONEBITPRQ_{k}": v for k, v in asked.items()})
    assert f"--prefix {tmp_path}/my env/conda " in calls
    assert calls.endswith(" python=3.12\n")
    assert not Path(".venv").exists()


def test_with_neither_route_it_names_both():
    _, said = run_setup()
    assert "apt-get install gnuradio" in said and "micromamba" in said


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("SETUP", "brew", "'brew'; use apt or conda"),
        ("SETUP", "conda", "needs micromamba, mamba or conda"),
        ("CONDA_PYTHON", "new", "'new'; give a version"),
        ("VENV", "scripts", "scripts is not empty and is not a venv"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_installed(name, value, words):
    calls, said = run_setup(**{f"ONEBITPRQ_{name}": value})
    assert words in said
    assert not calls
