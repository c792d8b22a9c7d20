import json
import os
import shutil
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from onebitprq.cli import grc
from support import ROOT, command, process

NO_GTK = {"require_version.side_effect": ValueError("Namespace Gtk not available")}
NO_CAIRO = {"require_foreign.side_effect": ImportError("No module named 'gi._gi_cairo'")}


@pytest.fixture
def started(monkeypatch):
    """Gathers the command and the environment with which Companion would replace this process."""
    calls = []
    monkeypatch.setenv("DISPLAY", "unused")
    monkeypatch.setattr(grc, "_missing_for_gtk", dict)
    monkeypatch.delattr(os, "execve")
    monkeypatch.setattr("subprocess.call", lambda words, env: calls.append((words, env)) or 0)
    return calls


@pytest.fixture
def conda(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    Path("conda-meta").mkdir()


@pytest.mark.parametrize(
    ("gi", "wanted"),
    [
        (Mock(**NO_GTK), {"gir1.2-gtk-3.0"}),
        (Mock(**NO_CAIRO), {"python3-gi-cairo"}),
        (Mock(**NO_GTK, **NO_CAIRO), {"gir1.2-gtk-3.0", "python3-gi-cairo"}),
        (None, {"python3-gi", "gir1.2-gtk-3.0", "python3-gi-cairo"}),
    ],
)
def test_it_names_the_packages_that_companion_lacks(monkeypatch, gi, wanted):
    monkeypatch.setattr(sys, "base_prefix", "/usr")
    monkeypatch.setitem(sys.modules, "gi", gi)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):  # so that Companion cannot replace this process
        monkeypatch.delenv(name, raising=False)
    done = command("grc")
    assert done.status != 0
    named = set(done.err.partition("sudo apt install")[2].split())
    assert named - {"adwaita-icon-theme", "librsvg2-common"} == wanted


def test_a_user_of_conda_is_advised_with_conda(monkeypatch, conda, tmp_path):
    monkeypatch.setitem(sys.modules, "gi", None)
    done = command("grc")
    done.assert_refused(f"conda install -p {tmp_path} -c conda-forge", "pygobject")
    assert "sudo" not in done.err
    monkeypatch.setenv("PATH", "")
    command("grc").assert_refused("conda-forge gnuradio-grc")


@pytest.mark.parametrize("qt", ["qt-main", "qt6-main"])
def test_it_warns_of_a_qwt_for_another_qt(started, conda, qt):
    for package, needs in (("qwt-6.3.0-h_5", qt), ("gnuradio-qtgui-3.10.12.0-h_6", "qt-main")):
        Path(f"conda-meta/{package}.json").write_text(json.dumps({"depends": [f"{needs} >=5"]}))
    done = command("grc")
    assert done.status == 0
    assert ("qwt=6.3.0=*_0" in done.err) == (qt == "qt6-main")


@pytest.mark.parametrize(
    ("terminal", "bus", "replaced"),
    [("gnome-terminal", None, True), ("gnome-terminal", "set", False), ("konsole", None, False)],
)
def test_a_terminal_that_could_not_start_is_replaced(started, monkeypatch, terminal, bus, replaced):
    programs = {"gnuradio-companion": "/bin/gnuradio-companion", "dbus-launch": None}
    monkeypatch.setattr(shutil, "which", lambda name: programs.get(name, f"/nowhere/{terminal}"))
    for name in ("DBUS_SESSION_BUS_ADDRESS", "GR_CONF_GRC_XTERM_EXECUTABLE"):
        monkeypatch.delenv(name, raising=False)
    if bus:
        monkeypatch.setenv("DBUS_SESSION_BUS_ADDRESS", bus)
    assert command("grc").status == 0
    assert started[0][1].get("GR_CONF_GRC_XTERM_EXECUTABLE") == ("xterm" if replaced else None)


def test_a_name_opens_a_copy_and_keeps_its_changes(started):
    copy = Path("onebitprq-examples/uplink_ber.grc")
    assert command("grc", "uplink_ber").status == 0
    assert copy.read_bytes() == (ROOT / "examples/uplink_ber.grc").read_bytes()
    copy.write_text("changed")
    assert "differs from the example" in command("grc", "uplink_ber.grc").err
    assert copy.read_text() == "changed"
    assert [words[-1] for words, _ in started] == [str(copy)] * 2


def test_a_file_is_opened_itself_even_with_an_examples_name(started):
    Path("record.grc").touch()
    assert command("grc", "record.grc").status == 0
    assert started[0][0][-1] == "record.grc"
    assert os.listdir() == ["record.grc"]


def test_an_unknown_name_lists_the_names_and_copies_nothing(started):
    names = [path.stem for path in ROOT.glob("examples/*.grc")]
    command("grc", "record", "uplink").assert_refused("uplink does not exist", *names)
    assert os.listdir() == []


def test_a_folder_that_takes_no_copy_is_refused(started):
    Path("onebitprq-examples").touch()
    command("grc", "record").assert_refused("onebitprq-examples/record.grc", "another folder")


LIST_BLOCKS = """
import logging
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
logging.basicConfig()
try:
    platform = Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix())
except TypeError:  # 3.10.5 takes no prefix
    platform = Platform(version=gr.version(), prefs=gr.prefs())
platform.build_library()
for name in ("onebitprq_ber_sink", "blocks_null_sink"):
    print(platform.blocks[name].loaded_from)
"""


def test_the_clones_blocks_win_over_a_copy_that_companion_reads_later(monkeypatch, started):
    shutil.copytree(ROOT / "grc", "stale")
    Path("companion").write_text(LIST_BLOCKS)
    monkeypatch.setattr("shutil.which", lambda name: "companion")
    monkeypatch.setenv("HOME", os.getcwd())
    monkeypatch.setenv("GR_CONF_GRC_LOCAL_BLOCKS_PATH", os.path.abspath("stale"))
    assert command("grc").status == 0
    ((words, environment),) = started
    assert "stale/" in process(sys.executable, "companion", env=environment).out
    done = process(*words, env=environment)
    assert done.status == 0, done.err
    assert str(ROOT / "grc/onebitprq_ber_sink.block.yml") in done.out
    assert "overwritten" not in done.err
