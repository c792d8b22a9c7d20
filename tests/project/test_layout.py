import ast

import yaml

import onebitprq as ob
from support import ROOT

CORE = {"link", "detectors", "analysis", "files"}
MAY_IMPORT = {
    "compiled": set(),
    "link": {"compiled"},
    "detectors": {"link", "compiled"},
    "analysis": {"link"},
    "files": {"link"},
    "blocks": CORE | {"gnuradio", "pmt"},
    "experiments": CORE,
    "cli": CORE | {"blocks", "experiments"},
}


def packages_imported(path, parts):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, len(parts)):
            yield from [node.module.split(".")[0]] if node.module else [x.name for x in node.names]


def test_imports_point_one_way():
    package = ROOT / "python/onebitprq"
    for path in package.glob("*/**/*.py"):
        parts = path.relative_to(package).parts
        found = set(packages_imported(path, parts)) & {*MAY_IMPORT, "gnuradio", "pmt"}
        assert found <= MAY_IMPORT[parts[0]], path


def test_companion_offers_every_detector():
    block = yaml.safe_load((ROOT / "grc/onebitprq_mimo_detector.block.yml").read_text())
    (detector,) = (each for each in block["parameters"] if each["id"] == "detector")
    assert sorted(detector["options"]) == sorted(ob.DETECTOR_NAMES)
