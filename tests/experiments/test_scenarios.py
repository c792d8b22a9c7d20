from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from onebitprq import diagnostics
from onebitprq.experiments.sweeps.api import Sweep
from support import ROOT, command, normal

TEXT = """\
# Für Abbildung 2
antennas: 32
users: [1, 2]
order: 16
snr: [-10, -5, 0]
quantizer: prq
detector: bnd+ncd
max_bits: 1000000
"""


def rows(text, encoding="utf-8"):
    Path("scenario.yaml").write_bytes(text.encode(encoding))
    return Sweep("scenario.yaml", {}).results.points


def settings(*arguments):
    names = ("antennas", "users", "order", "snr", "quantizer", "detector", "max_bits")
    return [[row[name] for name in names] for row in rows(*arguments)]


WANTED = [[32, k, 16, snr, "prq", "bnd+ncd", 10**6] for k in (1, 2) for snr in (-10, -5, 0)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_editors_file(encoding, newline):
    assert settings(TEXT.replace("\n", newline), encoding) == WANTED


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1000000", "1e6"),
        ("1000000", "1_000_000"),
        ("1000000", "1,000,000"),
        ("[-10, -5, 0]", "-10:5:0"),
        ("[-10, -5, 0]", "−10, −5 dB, 0"),
        ("[-10, -5, 0]", "\n\t- -10:5:-5\n\t- 0"),
        ("[1, 2]", "1:2"),
        ("order: 16", "Modulation: 16QAM"),
        ("order: 16", "ORDER: qam-16"),
        ("prq", "“PRQ”"),
        ("bnd+ncd", "BND + NCD"),
        ("max_bits", "Max-Bits"),
    ],
)
def test_values_as_people_type_them(old, new):
    assert settings(TEXT.replace(old, new)) == WANTED


TITLES = [("Größe", "cp1252"), ("Größe", "mac-roman"), ("Опыт", "cp1251"), ("実験", "shift_jis")]


def read(text, encoding):
    Path("scenario.yaml").write_bytes(text.encode(encoding))
    return Sweep("scenario.yaml", {"snr": 0}).results.settings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("title", "encoding"), TITLES)
def test_a_title_is_read_in_the_encoding_that_the_file_names(title, encoding):
    text = f"# -*- coding: {encoding} -*-\ntitle: {title}"
    assert read(text, encoding)["title"] == title
    assert read(text, "utf-8")["title"] == title  # saved again, with the line left in
    assert read(f"title: Run 2 # {title}", encoding)["title"] == "Run 2"


@pytest.mark.parametrize(("title", "encoding"), TITLES)
def test_a_title_in_an_unknown_encoding_is_never_garbled(title, encoding):
    with pytest.warns(diagnostics.FileAssumption) as caught:
        found = read(f"Title: {title}\nseed: 3", encoding)
    assert caught[0].message.figures == {"setting": "title", "value": None}
    assert "title" not in found
    assert found["seed"] == 3


@pytest.mark.parametrize(
    ("typed", "title"),
    [
        ("“Best” detector", "“Best” detector"),
        ("'Ada’s run'", "Ada’s run"),
        ("“Run: 2” # again", "Run: 2"),
    ],
)
def test_a_title_keeps_its_own_quotes(typed, title):
    assert read(f"title: {typed}", "utf-8")["title"] == title


def test_a_guessed_file_name_is_shown():
    with pytest.warns(diagnostics.FileAssumption) as caught:
        assert read("out: Größe", "cp1252")["out"] == "Größe"
    assert caught[0].message.figures == {"setting": "out", "value": "Größe"}


@pytest.mark.parametrize(("name", "message"), [("klingon", "unknown"), ("ascii", "not whole")])
def test_a_wrong_declaration_is_refused(name, message):
    with pytest.raises(ob.InputError, match=message):
        read(f"# coding: {name}\ntitle: Größe", "cp1252")


def test_ten_to_thirty_is_a_range_and_qpsk_is_four():
    found = rows("snr: 10:30\norder: QPSK")
    assert [(row["snr"], row["order"]) for row in found] == [(snr, 4) for snr in range(10, 31)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("antenas: 32", "did you mean 'antennas'"),
        ("snr: 0\nsnr: 5", "line 2: snr is given twice"),
        ("snr: 0\nSNR_dB: 5", "snr is given twice"),
        ("snr:", "give it a value"),
        ("snr: [0, 5", "line 1"),
        ("snr:0", "holds no settings"),
        ("csi_error: 0,01", "commas separate values"),
        ("snr: 0:0.0001:30", "10,000 values"),
        ("cases: [{jobs: 2}]", "a case is"),
        ("options: {list_sise: 2}", "did you mean 'list_size'"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(ob.InputError, match=message):
        rows(text)


def test_flags_win_over_cases_and_a_channel_lies_beside_its_scenario():
    Path("study").mkdir()
    np.save("study/h.npy", normal(np.random.default_rng(0), 9, 16))
    Path("study/a.yaml").write_text(
        "antennas: 16\nchannel: h.npy\ncases: [{users: 1, snr: 9}, {users: 2}]"
    )
    found = command("sweep", "--frames", 1, "--jobs", 1, "--json", "--snr", 3, "study/a.yaml").json
    assert [(row["users"], row["snr"]) for row in found["points"]] == [(1, 3), (2, 3)]


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/scenarios/*.yaml")), ids=lambda x: x.stem
)
@pytest.mark.filterwarnings("error")
def test_the_example_scenarios_run_without_a_warning(path):
    Sweep(path, {})  # checks it with its own budget
    points = ob.sweep(path, frames=2, min_frames=1, target_errors=10**9, jobs=1).points
    assert all(row["bits"] and row["ber"] < 0.5 for row in points)


@pytest.mark.parametrize("name", ["snr", "users", "user_gains_db", "carriers", "delay_profile"])
@pytest.mark.parametrize(
    ("value", "cause"), [("[1, [5, 10]]", "a list inside"), ("1e999:2e999:2", "too large")]
)
def test_a_nested_list_or_an_endless_range_is_refused_in_one_line(name, value, cause):
    Path("odd.yaml").write_text(f"{name}: {value}")
    command("sweep", "odd.yaml").assert_refused(cause)
