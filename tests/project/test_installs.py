"""Each install runs grcc's flowgraph and the packet receiver, outside the checkout and its venv."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from companion import compiled, printed_count
from support import COMMAND, ROOT, process

SYSTEM_PYTHON = os.path.realpath(sys.executable)
# In NumPy, since each install would compile the kernels anew. The BER flowgraph tries those.
PACKET_LOOPBACK = """
import pmt
from gnuradio import blocks, gr
import onebitprq as ob

form, plain = ob.FrameFormat(1, 400, 4, code_rate=0.5), {"backend": "numpy"}
size, store, tb = {"num_antennas": 8, "num_users": 1}, blocks.message_debug(), gr.top_block()
receiver = ob.uplink_receiver(num_antennas=8, frame_format=form, **plain)
tb.connect(
    ob.uplink_transmitter(form, amplitude=1, packets=[b"hello"]),
    ob.mimo_channel(**size, snr_db=10, frame_len=10**6, **plain),
    ob.prq_comparator_bank(**size, **plain),
    receiver,
)
tb.msg_connect(receiver, "packets", store, "store")
ob.run(tb)
assert bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(0)))) == b"hello"
"""


def succeed(*arguments, **options):
    done = process(*arguments, **options)
    assert done.status == 0, done.out + done.err
    return done.out


@pytest.fixture
def clone():
    shutil.copytree(
        ROOT, "clone", ignore=shutil.ignore_patterns(".*", "__pycache__", "results", "build")
    )
    return Path("clone").absolute()


def assert_works(prefix, interpreter, **environment):
    options = {"env": os.environ | environment}
    blocks = succeed(prefix / "bin/onebitprq", "grc", "--path", **options).strip()
    assert Path(blocks) == prefix / "share/gnuradio/grc/blocks"
    examples = prefix / "share/gnuradio/examples/onebitprq"
    refusal = process(prefix / "bin/onebitprq", "grc", "unknown", **options).err
    for example in ROOT.glob("examples/*.grc"):
        assert (examples / example.name).read_bytes() == example.read_bytes()
        assert example.stem in refusal
    script = compiled(examples / "uplink_ber.grc", interpreter, blocks, **environment)
    errors, bits = printed_count(process(interpreter, script, "--frames", 20, **options))
    assert errors / bits < 2e-3
    where = "from gnuradio import onebitprq; print(onebitprq.__file__)"
    assert succeed(interpreter, "-c", where, **options).startswith(str(prefix))
    succeed(interpreter, "-c", PACKET_LOOPBACK, **options)


@pytest.mark.parametrize("route", ["folder", "git"])
def test_a_wheel_installs(clone, route):
    if route == "git":
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (("init",), ("add", "."), (*identity, "commit", "-m", "test")):
            succeed("git", *step, cwd=clone)
    pip = (sys.executable, "-m", "pip", "--disable-pip-version-check")
    source = f"git+{clone.as_uri()}" if route == "git" else clone
    succeed(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", source)
    shutil.rmtree(clone)
    prefix = Path("venv").absolute()
    succeed(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", prefix)
    succeed(prefix / "bin/pip", "install", "--no-deps", "--no-index", *Path().glob("*.whl"))
    assert_works(prefix, prefix / "bin/python")


def test_cmake_installs_and_uninstalls(clone):
    prefix = Path("prefix").absolute()
    settings = f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPYTHON_EXECUTABLE={SYSTEM_PYTHON}"
    succeed("cmake", "-S", clone, "-B", "build", *settings)
    assert "qa_chain" in succeed("ctest", "--show-only", cwd="build")
    succeed("make", "install", cwd="build")
    (packages,) = prefix.glob("lib/python*/*-packages")
    assert_works(prefix, SYSTEM_PYTHON, PYTHONPATH=str(packages))
    succeed("make", "uninstall", cwd="build")
    assert not [path for path in prefix.rglob("*") if path.is_file()]


def test_kernels_run_where_no_cache_can_be_written(clone):
    """A file in each cache folder's place stops even root."""
    for kernels in clone.glob("python/onebitprq/**/kernels"):
        (kernels / "__pycache__").touch()
    Path("home").mkdir()
    Path("home/.cache").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    done = process(
        *(*COMMAND, "run", "--detector", "bnd", "--frames", 2, "--json"),
        env=environment | {"PYTHONPATH": str(clone / "python"), "HOME": os.path.abspath("home")},
    )
    assert done.json["vectors"] == 200
    assert "compiling the uplink kernel; set NUMBA_CACHE_DIR" in done.err
    assert "compiling the BND kernel; set NUMBA_CACHE_DIR" in done.err
