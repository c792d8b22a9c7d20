"""onebitprq grc"""

import argparse
import contextlib
import importlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from ..diagnostics import Fallback, warn
from ..support import checks
from ..support.checks import InputError

_BLOCKS = Path("share", "gnuradio", "grc", "blocks")
_EXAMPLES = Path("share", "gnuradio", "examples", "onebitprq")
_TREE = "onebitprq.tree.yml"
_COPIES = Path("onebitprq-examples")
_QWT_FOR_QT5 = "'qwt=6.3.0=*_0'"

# Companion reads GNU Radio's own folder last, so a copy of our blocks there would win, and no
# setting leaves out part of a folder. This runs Companion's script with such copies hidden.
_HIDING_COPIES = """
import os, runpy, sys
from gnuradio.grc.core.platform import Platform

_, ours, *sys.argv = sys.argv
every = Platform._iter_files_in_block_path

def wanted(path):
    folder, name = os.path.split(path)
    return not os.path.exists(os.path.join(ours, name)) or os.path.samefile(folder, ours)

Platform._iter_files_in_block_path = lambda *given, **named: filter(wanted, every(*given, **named))
sys.path[0] = os.path.dirname(sys.argv[0])
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: onebitprq grc uplink_ber"
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help=f"the .grc flowgraphs to open, or names of examples, which are copied to {_COPIES}/",
    )
    parser.add_argument(
        "--path", action="store_true", help="only print the blocks' folder, for GRC_BLOCKS_PATH"
    )


def blocks_folder() -> Path:
    return _data_folder("grc", _BLOCKS, _TREE)


def _data_folder(in_checkout: str, installed: Path, mark: str) -> Path:
    """In a checkout, or under the prefix of whichever install holds this package."""
    package = Path(__file__).resolve().parents[1]
    prefixes = [*package.parents, Path(sysconfig.get_path("data"))]
    for folder in (package.parents[1] / in_checkout, *(prefix / installed for prefix in prefixes)):
        if (folder / mark).exists():
            return folder
    raise InputError(f"no {installed} with {mark} is found above {package}; install again")


def _example(name: str) -> Path:
    folder = _data_folder("examples", _EXAMPLES, "uplink_ber.grc")
    examples = {path.stem: path for path in sorted(folder.glob("*.grc"))}
    if found := examples.get(name.removesuffix(".grc")):
        return found
    raise InputError(
        f"{name} does not exist; give a .grc file, or one of the examples: {', '.join(examples)}"
    )


def _own_copy(example: Path) -> str:
    """Companion saves, generates and runs beside a flowgraph, and an install is no place for it."""
    copy = _COPIES / example.name
    try:
        if not copy.exists():
            _COPIES.mkdir(exist_ok=True)
            shutil.copyfile(example, copy)
        changed = copy.read_bytes() != example.read_bytes()
    except OSError as error:
        raise InputError(
            f"the example cannot be copied to {copy.absolute()} ({error.strerror}); "
            "run this in another folder, in which you may write"
        ) from error
    note = ", which differs from the example; remove it for a new copy" if changed else ""
    print(f"onebitprq: opening {copy}{note}", file=sys.stderr, flush=True)
    return str(copy)


def main(given: argparse.Namespace) -> int:
    if given.path:
        print(blocks_folder())
        return 0
    examples = {name: _example(name) for name in given.files if not os.path.isfile(name)}
    checks.require_gnu_radio()
    # A conda environment need not be active, and PATH may then hold another GNU Radio's Companion.
    own = _in_conda() and shutil.which(str(Path(sys.base_prefix, "bin", "gnuradio-companion")))
    companion = own or shutil.which("gnuradio-companion")
    if companion is None:
        cure = _install("gnuradio", "gnuradio-grc")
        raise InputError(f"gnuradio-companion is not on PATH; add its folder, or {cure}")
    _check_toolkits()
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise InputError(
            "Companion needs a display, and DISPLAY is not set; use a desktop or ssh -X"
        )
    # Of two copies of a block, Companion takes the later.
    folders = [os.environ.get("GRC_BLOCKS_PATH"), str(blocks_folder())]
    environment = os.environ | {"GRC_BLOCKS_PATH": os.pathsep.join(filter(None, folders))}
    if _terminal_lacks_its_bus():  # without xterm either, Companion runs in its own console
        environment.setdefault("GR_CONF_GRC_XTERM_EXECUTABLE", "xterm")
    files = [_own_copy(examples[name]) if name in examples else name for name in given.files]
    program, *script = _launcher(Path(companion))
    hiding = ["-c", _HIDING_COPIES, str(blocks_folder())] if script and _has_other_copy() else []
    command = [program, *hiding, *script, *files]
    if sys.platform != "win32" and hasattr(os, "execve"):
        os.execve(command[0], command, environment)
    # Windows cannot replace a process: its execve returns at once, and splits names at spaces.
    return subprocess.call(command, env=environment)


def _terminal_lacks_its_bus() -> bool:
    """Debian's GNU Radio brings GNOME's terminal, which cannot start without a session's D-Bus."""
    prefs = importlib.import_module("gnuradio.gr").prefs()
    terminal = shutil.which(prefs.get_string("grc", "xterm_executable", "xterm"))
    return bool(terminal and "gnome-terminal" in Path(terminal).resolve().name) and not (
        "DBUS_SESSION_BUS_ADDRESS" in os.environ or shutil.which("dbus-launch")
    )


def _has_other_copy() -> bool:
    """An editable install into GNU Radio's prefix leaves one, as does an earlier CMake install."""
    gr = importlib.import_module("gnuradio.gr")
    folders = [Path(gr.prefix(), _BLOCKS), Path(gr.prefix(), "local", _BLOCKS)]
    for setting in ("local_blocks_path", "global_blocks_path"):
        folders += map(Path, gr.prefs().get_string("grc", setting, "").split(os.pathsep))
    return any((x / _TREE).exists() and not x.samefile(blocks_folder()) for x in folders)


def _check_toolkits() -> None:
    """Companion draws with GTK, and a QT GUI flowgraph with Qt. GNU Radio may lack either."""
    missing = _missing_for_gtk()
    qt = {} if find_spec("PyQt5") else {"PyQt5": "python3-pyqt5"}
    if missing:
        raise InputError(f"Companion needs {_with_cure(missing | qt)}")
    if qt:
        warn(Fallback(f"QT GUI flowgraphs need {_with_cure(qt)}"))
    elif _conda_needs("qwt", "qt6-main") and _conda_needs("gnuradio-qtgui", "qt-main"):
        warn(
            Fallback(
                "QT GUI flowgraphs will abort, since GNU Radio is built for Qt 5 and qwt for Qt 6; "
                + _install("", _QWT_FOR_QT5)
            )
        )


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
    on_conda = ["gnuradio-grc gtk3 pygobject pycairo"] if missing.keys() - {"PyQt5"} else []
    on_conda += [f"gnuradio-qtgui {_QWT_FOR_QT5}"] if "PyQt5" in missing else []
    cure = _install(" ".join(missing.values()), " ".join(on_conda))
    return f"{' and '.join(missing)}, which {sys.executable} cannot load; {cure}"


def _install(on_debian: str, on_conda: str) -> str:
    if _in_conda():
        return (
            "with conda, mamba or micromamba, run: "
            f"conda install -p {sys.base_prefix} -c conda-forge {on_conda}"
        )
    return f"on Debian or Ubuntu, run: sudo apt install {on_debian}"


def _in_conda() -> bool:
    """True too in a venv that was made from a conda environment."""
    return Path(sys.base_prefix, "conda-meta").is_dir()


def _conda_needs(package: str, dependency: str) -> bool:
    for record in Path(sys.base_prefix, "conda-meta").glob(f"{package}-[0-9]*.json"):
        with contextlib.suppress(OSError, ValueError):
            needs = json.loads(record.read_bytes()).get("depends", ())
            return any(need.split()[0] == dependency for need in needs)
    return False


def _launcher(companion: Path) -> list[str]:
    """Companion runs flowgraphs with its own interpreter, so it must start on ours."""
    if companion.suffix.lower() not in (".exe", ".bat", ".cmd"):
        return [sys.executable, str(companion)]
    for ending in (".py", "-script.py", ""):
        if (script := companion.with_name(companion.stem + ending)).is_file():
            return [sys.executable, str(script)]
    return [str(companion)]
