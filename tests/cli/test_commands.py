import json
import os
import resource
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from support import COMMAND, background, command, normal, process, python, wait_until

COUNTS = ("bit_errors", "bits", "symbol_errors", "frames", "user_bit_errors")


@pytest.mark.parametrize(
    "flags",
    [
        "--detector bnd+ncd --snr 5 --seed 3",
        "--detector bzf+ncd --quantizer ztq --csi-error 0.02",
        "--detector near-ml --pilots 10 --frame-len 37",
        "--detector bnd --channel measured.npy --order 64QAM --variance 0.2",
        "--detector bnd+ncd --snr 0 --frame-len 9000 --set list_size=2",
    ],
)
def test_a_sweep_and_a_flowgraph_give_the_same_counts(flags):
    np.save("measured.npy", normal(np.random.default_rng(0), 50, 32))
    shared = ("--antennas", 32, "--users", 2, "--frames", 12, "--json", *flags.split())
    flowgraph = command("run", *shared).json
    snr = () if "--snr" in flags else ("--snr", 30)
    (point,) = command("sweep", *snr, *shared, "--jobs", 1).json["points"]
    assert flowgraph["bit_errors"] > 0
    assert flowgraph["vectors_per_second"] > 0
    assert [point[name] for name in COUNTS] == [flowgraph[name] for name in COUNTS]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --order 32", "4, 16, 64"),
        ("run --snr loud", "'loud'"),
        ("run --detector bdn", "did you mean 'bnd'"),
        ("run --detector svm", "zero thresholds only"),
        ("run --pilots 20 --frame-len 20", "leave no data"),
        ("run --pilots 20 --csi-error 0.1", "set one of the two to 0"),
        ("run --channel missing.npy", "missing.npy"),
        ("run --atennas 4", "--atennas"),
        ("sweep --snr 0:30:5", "start:step:stop"),
        ("sweep --detector obmnet --users 8", "zero thresholds only"),
        ("sweep --detector ml --users 8", "use near-ml"),
        ("sweep --reestimate", "set pilots"),
        ("detect missing.npz --snr 3 --noise-var 1", "keep one"),
        ("sweep missing.yaml", "missing.yaml"),
        ("reproduce fig11", "fig10"),
        ("detect missing.npz", "missing.npz"),
        ("grc missing.grc", "missing.grc"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(line, words):
    command(*line.split()).assert_refused(words)


def under_two_gigabytes():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("run --antennas 1e8", "8,192"),
        ("sweep --users 1e5", "64"),
        ("run --frame-len 1e12", "10,000,000"),
        ("run --set list_size=1e9", "4,096"),
        ("sweep --detector near-ml --set list_width=1e9", "1,024"),
    ],
)
def test_sizes_past_the_limits_are_refused_under_a_memory_cap(line, limit):
    process(*COMMAND, *line.split(), preexec_fn=under_two_gigabytes).assert_refused(limit)


def test_the_largest_system_runs_under_that_cap():
    line = "run --antennas 8192 --users 64 --frames 1 --frame-len 4 --detector near-ml --json"
    assert process(*COMMAND, *line.split(), preexec_fn=under_two_gigabytes).json["bits"] == 1024


def interrupted(line, is_under_way):
    """Ctrl-C, as a terminal sends it. The command's own limit of 1.6 s would cut its output."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with background(*COMMAND, *line.split(), "--json", **pipes, start_new_session=True) as running:
        wait_until(lambda: is_under_way(running))
        os.killpg(running.pid, signal.SIGINT)
        out, err = running.communicate(timeout=20)
    assert running.returncode == 130
    assert "Traceback" not in err
    report = json.loads(out)
    assert report["bits"] > 0
    assert not report["complete"]
    return report


def test_ctrl_c_ends_a_run_with_its_count():
    def shows_progress(running):
        text = ""  # a notice of compiling may come before the bar
        while " vectors" not in text and (letter := running.stderr.read(1)):
            text += letter
        return True

    interrupted("run --frames 0", shows_progress)


def test_ctrl_c_ends_a_sweep_with_its_results_saved():
    def has_results(_):
        return Path("out/results.json").exists() and ob.load_results("out").points[0]["bits"]

    report = interrupted(
        "sweep --snr 30 --max-bits 1e12 --errors 0 --out out --jobs 2", has_results
    )
    assert ob.load_results("out").points[0]["bits"] >= report["bits"]


def test_ctrl_c_ends_a_detection_with_a_whole_file():
    r = ob.quantize(normal(np.random.default_rng(0), 200_000, 32))
    np.savez("long.npz", samples=r, csi=r[:4].T, tau=0, snr_db=0, order=4)
    draft = Path(".bits.npy.part")
    line = "detect long.npz --out bits.npy --backend numpy"
    report = interrupted(line, lambda _: draft.exists() and draft.stat().st_size > 1000)
    assert np.load("bits.npy").size == report["bits"]


def test_gnu_radios_log_stays_out_of_the_report():
    done = python(
        "from onebitprq import cli\n"
        "cli.main(['run', '--frames', '1', '--json'])\n"
        "from gnuradio import gr\n"
        "gr.logger('buffers').error('something to say')",
        env={k: v for k, v in os.environ.items() if not k.startswith("GR_CONF")},
    )
    assert done.json["frames"] == 1
    assert "something to say" in done.err


def test_a_repeated_flag_adds_values_and_any_title_can_be_drawn():
    flags = ("--snr", 0, "--snr", 9, "--frames", 1, "--jobs", 1, "--title", r"$K \le 4$", "--json")
    assert [row["snr"] for row in command("sweep", *flags).json["points"]] == [0, 9]
