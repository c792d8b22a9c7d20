"""onebitprq grc"""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
import sysconfig
import warnings
from importlib.util import find_spec
from pathlib import Path

from .. import checks
from ..checks import InputError

_SHARED = Path("share", "gnuradio", "grc", "blocks")


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: onebitprq grc examples/uplink_ber.grc"
    parser.add_argument("files", nargs="*", metavar="FILE", help="the .grc flowgraphs to open")
    parser.add_argument(
        "--path", action="store_true", help="only print the blocks' folder, for GRC_BLOCKS_PATH"
    )


def blocks_folder() -> Path:
    """In a checkout, or under the prefix of whichever install holds this package."""
    package = Path(__file__).resolve().parents[1]
    prefixes = [*package.parents, Path(sysconfig.get_path("data"))]
    for folder in (package.parents[1] / "grc", *(prefix / _SHARED for prefix in prefixes)):
        if (folder / "onebitprq.tree.yml").exists():
            return folder
    raise InputError(f"no {_SHARED} with these blocks is found above {package}; install again")


def main(given: argparse.Namespace) -> int:
    if given.path:
        print(blocks_folder())
        return 0
    for file in given.files:
        if not os.path.isfile(file):
            raise InputError(f"{file} does not exist; give a .grc file, or none")
    checks.require_gnu_radio()
    companion = shutil.which("gnuradio-companion")
    if companion is None:
        raise InputError(
            "gnuradio-companion is not on PATH; add its folder, or on Debian or Ubuntu run: "
            "sudo apt install gnuradio"
        )
    _check_toolkits()
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise InputError(
            "Companion needs a display, and DISPLAY is not set; use a desktop or ssh -X"
        )
    # Of two copies of a block, Companion takes the later.
    folders = [os.environ.get("GRC_BLOCKS_PATH"), str(blocks_folder())]
    environment = os.environ | {"GRC_BLOCKS_PATH": os.pathsep.join(filter(None, folders))}
    command = [*_launcher(Path(companion)), *given.files]
    if sys.platform != "win32" and hasattr(os, "execve"):
        os.execve(command[0], command, environment)
    # Windows cannot replace a process: its execve returns at once, and splits names at spaces.
    return subprocess.call(command, env=environment)


def _check_toolkits() -> None:
    """Companion draws with GTK, and a QT GUI flowgraph with Qt. GNU Radio may lack either."""
    missing = _missing_for_gtk()
    qt = {} if find_spec("PyQt5") else {"PyQt5": "python3-pyqt5"}
    if missing:
        raise InputError(f"Companion needs {_with_cure(missing | qt)}")
    if qt:
        warnings.warn(f"QT GUI flowgraphs need {_with_cure(qt)}", stacklevel=1)


def _missing_for_gtk() -> dict[str, str]:
    """Each missing part, with the Debian packages that hold it."""
    gtk = {"GTK 3": "gir1.2-gtk-3.0 adwaita-icon-theme librsvg2-common"}
    cairo = {"PyGObject's Cairo bindings": "python3-gi-cairo"}
    try:
        gi = importlib.import_module("gi")
    except ImportError:
        return {"PyGObject": "python3-gi"} | gtk | cairo
    missing: dict[str, str] = {}
    try:
        gi.require_version("Gtk", "3.0")
        gi.require_version("PangoCairo", "1.0")
    except ValueError:
        missing |= gtk
    try:
        gi.require_foreign("cairo", "Context")
    except ImportError:
        missing |= cairo
    return missing


def _with_cure(missing: dict[str, str]) -> str:
    return (
        f"{' and '.join(missing)}, which {sys.executable} cannot load; on Debian or Ubuntu, run: "
        f"sudo apt install {' '.join(missing.values())}"
    )


def _launcher(companion: Path) -> list[str]:
    """Companion runs flowgraphs with its own interpreter, so it must start on ours."""
    if companion.suffix.lower() not in (".exe", ".bat", ".cmd"):
        return [sys.executable, str(companion)]
    for ending in (".py", "-script.py", ""):
        if (script := companion.with_name(companion.stem + ending)).is_file():
            return [sys.executable, str(script)]
    return [str(companion)]
