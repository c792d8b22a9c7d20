"""Whatever is wrong with Numba costs only speed."""

import os
from pathlib import Path

import pytest

from support import COMMAND, command, process

SETTINGS = ["--antennas", 32, "--users", 2, "--pilots", 20, "--snr", 10, "--frames", 3, "--json"]
COMMANDS = {"run": ["run", *SETTINGS], "sweep": ["sweep", "--jobs", 1, *SETTINGS]}
FAULTS = {
    "import": "raise OSError('libllvmlite.so: cannot open shared object file')",
    "compile": "class config:\n    DISABLE_JIT = False",  # and none of what the kernels use
}


def with_numba(source, *words):
    Path("broken").mkdir(exist_ok=True)
    Path("broken/numba.py").write_text(source)
    path = os.pathsep.join([os.path.abspath("broken"), os.getenv("PYTHONPATH", "")])
    return process(*COMMAND, *words, env=os.environ | {"PYTHONPATH": path})


def errors(done):
    report = done.json
    return report.get("points", [report])[0]["bit_errors"]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", COMMANDS)
def test_the_count_is_the_same_after_a_warning(name, fault):
    done = with_numba(FAULTS[fault], *COMMANDS[name])
    assert f"Numba failed to {fault}" in done.err and "Traceback" not in done.err
    assert errors(done) == errors(command(*COMMANDS[name], "--backend", "numpy")) > 0


@pytest.mark.parametrize("more", [[], ["--sync"]])
@pytest.mark.parametrize("name", COMMANDS)
def test_the_numpy_backend_never_imports_numba(name, more):
    done = with_numba("import os\nos._exit(9)", *COMMANDS[name], *more, "--backend", "numpy")
    assert done.status == 0 and done.json["complete"]


def test_the_numba_backend_is_refused_with_the_cause():
    done = with_numba(FAULTS["import"], *COMMANDS["sweep"], "--backend", "numba")
    done.assert_refused("libllvmlite.so", "backend 'numpy'")
