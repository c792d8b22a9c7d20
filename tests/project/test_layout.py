import ast

import yaml

import onebitprq as ob
from support import ROOT, python

MODEL = {"support", "compiled", "link", "coding", "formats"}
ALGORITHMS = {"detectors", "estimators", "diagnostics"}
CORE = MODEL | ALGORITHMS | {"streams", "simulator", "analysis", "receivers", "arrays", "files"}
CORE |= {"packets"}
MAY_IMPORT = {
    "support": set(),
    "compiled": {"support"},
    "link": {"support", "compiled"},
    "coding": {"support", "compiled", "link"},
    "formats": {"support", "link", "coding"},
    "streams": {"support", "link", "formats"},
    "simulator": MODEL,
    "analysis": {"support", "link"},
    "detectors": MODEL,
    "estimators": MODEL | {"detectors"},
    "diagnostics": MODEL | {"detectors", "estimators"},
    "receivers": MODEL | ALGORITHMS | {"streams", "analysis"},
    "packets": MODEL | {"streams", "receivers"},
    "arrays": MODEL | ALGORITHMS | {"streams", "receivers"},
    "files": {"support", "link", "formats", "streams", "simulator"},
    "blocks": CORE | {"gnuradio", "pmt"},
    "experiments": CORE | {"blocks", "gnuradio"},
    "cli": CORE | {"blocks", "experiments"},
}


def packages_imported(path, parts):
    """The warning classes, in `diagnostics` itself, may be imported from anywhere."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, len(parts)):
            modules = [node.module] if node.module else [x.name for x in node.names]
            yield from (name.split(".")[0] for name in modules if name != "diagnostics")


def test_imports_point_one_way():
    for position, allowed in enumerate(MAY_IMPORT.values()):
        assert allowed.isdisjoint(list(MAY_IMPORT)[position:])
    package = ROOT / "python/onebitprq"
    for path in package.glob("*/**/*.py"):
        parts = path.relative_to(package).parts
        found = set(packages_imported(path, parts)) & {*MAY_IMPORT, "gnuradio", "pmt"}
        assert found <= MAY_IMPORT[parts[0]], path


def test_companion_offers_every_detector():
    block = yaml.safe_load((ROOT / "grc/onebitprq_mimo_detector.block.yml").read_text())
    (detector,) = (each for each in block["parameters"] if each["id"] == "detector")
    assert sorted(detector["options"]) == sorted(ob.DETECTOR_NAMES)


def test_the_blocks_folder_lists_the_blocks():
    files = {path.stem for path in ROOT.glob("python/onebitprq/blocks/[!_]*.py")}
    files |= {"frame_format", "ofdm_grid", "pusch", "throttle"}  # three variables and a stock block
    assert {f"onebitprq_{name}.block.yml" for name in files} == {
        path.name for path in ROOT.glob("grc/*.block.yml")
    }


def test_importing_the_package_leaves_the_process_as_it_was():
    """Freeing one large array would be enough to change how glibc allocates from then on."""
    done = python("""
import atexit, logging, os, signal, threading, tracemalloc, warnings
import numpy as np, scipy.special
from gnuradio import gr

def state():
    handlers = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)]
    hooks = atexit._ncallbacks(), threading.active_count()
    return handlers, hooks, dict(os.environ), list(warnings.filters), np.geterr()

before = state()
tracemalloc.start()
import onebitprq
onebitprq.ber_sink
now, peak = tracemalloc.get_traced_memory()
assert state() == before
assert peak - now < 2**22, peak - now
""")
    assert done.status == 0, done.err
