import inspect
import os
import pty
import random
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import onebitprq as ob
from companion import compiled, printed_count
from support import ROOT, background, command, process, python

EXAMPLES = ROOT / "examples"
GROUPS = yaml.safe_load((ROOT / "grc/onebitprq.tree.yml").read_text())["[One-Bit PRQ]"]
BLOCKS = [name for group in GROUPS for names in group.values() for name in names]


def example(name, *flags):
    script = Path(f"{name}.py")
    script = script if script.exists() else compiled(EXAMPLES / f"{name}.grc")
    return process(sys.executable, script, *flags)


def count_of(flags):
    report = command("run", *flags.split(), "--json").json
    return report["bit_errors"], report["bits"]


@pytest.mark.parametrize(
    ("name", "flags", "lowest", "highest"),
    [
        ("uplink_ber", "--order 64", 2e-4, 5e-4),
        ("own_detector", "--order 64", 2e-4, 5e-4),
        ("pilot_receiver", "--pilots 20 --detector near-ml", 1e-4, 4e-4),
    ],
)
def test_an_example_gives_its_ber(name, flags, lowest, highest):
    errors, bits = printed_count(example(name))
    assert lowest < errors / bits < highest
    assert (errors, bits) == count_of(f"{flags} --frames 500")


def test_the_ofdm_example_gives_the_count_of_run():
    errors, bits = printed_count(example("ofdm_uplink", "--frames=5"))
    assert 0 < errors < bits / 100
    grid = "--fft-len 128 --cp-len 16 --carriers -50:49 --taps 4 --pilots 576"
    assert (errors, bits) == count_of(f"{grid} --users 2 --order 256 --snr 20 --frames 5")


def test_a_generated_script_fails_with_its_block():
    script = compiled(EXAMPLES / "uplink_ber.grc")
    script.write_text(script.read_text().replace("order=order", "order=4", 1))
    done = example("uplink_ber")
    assert done.status == 1
    assert "order tag is" in done.err


def run_command(name, script):
    options = yaml.safe_load((EXAMPLES / f"{name}.grc").read_text())["options"]["parameters"]
    words = shlex.split(options["run_command"])
    return [word.format(python=sys.executable, filename=script) for word in words]


@pytest.mark.parametrize(
    ("script", "shown", "status"),
    [(None, b" in 12,000 bits", 0), ("raise ValueError('wrong')", b"ValueError: wrong", 1)],
)
def test_companions_terminal_stays_until_enter(script, shown, status, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")  # from 3.13, Python colours a terminal's tracebacks
    if script:
        Path("uplink_ber.py").write_text(script)
    else:
        compiled(EXAMPLES / "uplink_ber.grc")
    words = [*run_command("uplink_ber", "uplink_ber.py"), "--frames=5"]
    keyboard, terminal = pty.openpty()
    with background(*words, stdin=terminal, stdout=terminal, stderr=terminal) as running:
        os.close(terminal)
        screen = b""
        while b"Press Enter" not in screen:
            screen += os.read(keyboard, 4096)
        assert shown in screen
        with pytest.raises(subprocess.TimeoutExpired):
            running.wait(0.5)
        os.write(keyboard, b"\n")
        assert running.wait(30) == status
    os.close(keyboard)


def test_no_example_waits_without_a_terminal():
    script = compiled(EXAMPLES / "uplink_ber.grc")
    words = run_command("uplink_ber", script)
    for path in EXAMPLES.glob("*.grc"):
        assert "qt_gui" in path.read_text() or run_command(path.stem, script) == words
    done = process(*words, "--frames=5", stdin=subprocess.DEVNULL)
    assert printed_count(done) == count_of("--order 64 --frames 5")
    assert "Enter" not in done.out


def test_soft_decoding_gains_over_one_and_a_half_decibels():
    def ber(snr_db, soft):
        flags = (f"--snr-db={snr_db}", f"--soft={soft}", "--code-frames=400")
        errors, bits = printed_count(example("coded_link", *flags))
        return errors / bits

    assert ber(-1.5, soft=1) < 1e-4 < ber(0, soft=0) < 1e-2


def test_each_users_file_arrives_byte_for_byte_or_not_at_all():
    files = [random.Random(0).randbytes(2501), bytes(700) + b"end"]
    for user, data in enumerate(files):
        Path(f"user_{user}").write_bytes(data)
    flags = ("--file-0=user_0", "--file-1=user_1")
    drowned = example("file_transfer", *flags, "--snr-db=-12")
    assert (drowned.status, list(Path().glob("received-*"))) == (1, [])
    assert "user 0 and user 1 were lost" in drowned.err
    done = example("file_transfer", *flags)
    assert (done.status, done.err) == (0, "")
    assert [path.read_bytes() for path in sorted(Path().glob("received-*/*"))] == files


def test_replay_gives_the_live_count():
    assert example("record").status == 0
    assert "exists" in example("record").err  # and the first run's files are whole
    assert printed_count(example("replay")) == count_of("--order 64 --frames 200 --no-redraw")
    assert "uplink.sigmf-meta exists" in example("record").err


def test_two_processes_over_zeromq_give_the_live_count():
    with socket.socket() as first, socket.socket() as second:
        flags = []
        for name, free in (("samples", first), ("sent", second)):
            free.bind(("127.0.0.1", 0))
            flags.append(f"--{name}-at=tcp://127.0.0.1:{free.getsockname()[1]}")
    with background(sys.executable, compiled(EXAMPLES / "zmq_front_end.grc"), *flags):
        count = printed_count(example("zmq_detector", *flags))
    assert count == count_of("--order 64 --frames 200 --no-redraw")


def test_the_demo_prints_a_table_and_saves_a_plot():
    done = process(sys.executable, EXAMPLES / "prq_versus_ztq.py", "--bits", 100_000)
    snr_db, ztq_ber, _, _, _, prq_ber, *_ = done.out.splitlines()[-2].split()
    assert snr_db == "30"
    assert float(ztq_ber) > 30 * float(prq_ber) > 0
    assert Path("results/prq_versus_ztq.png").stat().st_size > 10_000


def test_every_block_is_made_from_its_yaml_and_takes_its_callbacks():
    assert sorted(BLOCKS) == sorted(
        path.name.split(".")[0] for path in ROOT.glob("grc/*.block.yml")
    )
    parts = [{"name": "form", "id": "onebitprq_frame_format", "parameters": {}}]
    connections, namesakes = [], set()
    for name in BLOCKS:
        if name.removeprefix("onebitprq_") in ("frame_format", "ofdm_grid", "pusch", "throttle"):
            continue  # no class; examples use them
        spec = yaml.safe_load((ROOT / f"grc/{name}.block.yml").read_text())
        block = getattr(ob, name.removeprefix("onebitprq_"))
        needed = [ob.FrameFormat(2, 296, code_rate=0.5)] * (block is ob.uplink_transmitter)
        assert isinstance(block(*needed), block)
        parameters = {each["id"]: each["default"] for each in spec["parameters"]}
        taken = inspect.signature(block).parameters
        assert "options" in taken or parameters.keys() <= taken.keys()

        # A variable in each live parameter makes Companion write its callback.
        live = " ".join(spec["templates"].get("callbacks", ()))
        for each in spec["parameters"]:
            if f"${{{each['id']}}}" in live:
                value = repr(each["default"]) if each["dtype"] == "string" else each["default"]
                parameters[each["id"]] = variable = f"{name}_{each['id']}"
                namesakes.add(each["id"])
                parts.append({"name": variable, "id": "variable", "parameters": {"value": value}})
        if name.endswith("recording_source"):
            parameters |= {"path": str(ROOT / "tests/data/recording-1"), "num_antennas": "16"}
        parts.append({"name": f"the_{name}", "id": name, "parameters": parameters})
        for side, stock in (("inputs", "blocks_null_source"), ("outputs", "blocks_null_sink")):
            for number, port in enumerate(spec.get(side, ())):
                if port.get("optional") is not True:
                    names = re.findall(r"\w+", port.get("vlen", ""))
                    length = parameters[names[-1]] if names else "1"
                    end = {"name": f"{name}_{side}_{number}", "id": stock}
                    parts.append(end | {"parameters": {"vlen": length}})
                    ends = [[end["name"], "0"], [f"the_{name}", str(number)]]
                    connections.append(
                        [x for e in ends[:: 1 if side == "inputs" else -1] for x in e]
                    )

    # Companion rewrites a variable's name wherever it stands in a callback, even as a keyword.
    variables = sum(part["id"] == "variable" for part in parts)
    parts += [{"name": x, "id": "variable", "parameters": {"value": "1"}} for x in namesakes]
    place = {"states": {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}}
    options = {"parameters": {"id": "every", "generate_options": "no_gui"}}
    flowgraph = {"options": options | place, "blocks": [part | place for part in parts]}
    flowgraph |= {"connections": connections, "metadata": {"file_format": 1}}
    Path("every.grc").write_text(yaml.safe_dump(flowgraph))
    compiled("every.grc")
    done = python(
        "import every\n"
        "tb = every.every()\n"
        "live = [name[4:] for name in dir(tb) if name.startswith('set_onebitprq')]\n"
        "for name in live:\n"
        "    getattr(tb, 'set_' + name)(getattr(tb, name))\n"
        "print(len(live))"
    )
    assert (done.status, done.out) == (0, f"{variables}\n"), done.err


def test_the_loopbacks_packets_arrive_and_again_from_its_antennas_streams():
    Path("note").write_bytes(b"a file" * 200)
    for done in example("packet_loopback", "--file=note"), example("packet_receiver"):
        assert (done.status, done.err) == (0, "")
        assert sorted(re.findall(r"user (\d): .* 0 lost, ([\d,]+) bytes: b'(.{6})", done.out)) == [
            ("0", "18", "Hello "),
            ("0", "18", "One bi"),
            ("1", "1,200", "a file"),
        ]
