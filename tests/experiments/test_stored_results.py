"""Stored results open whole, and are never mixed with counts that differ in kind."""

import functools
import json
import operator
from pathlib import Path

import pytest

import onebitprq as ob
from onebitprq.diagnostics import StoredResults
from onebitprq.experiments.sweeps import engine, growth, tally
from support import DATA

SYNC = {"antennas": 16, "users": 1, "snr": [5, 10], "pilots": 16, "frame_len": 40, "sync": True}
SYNC |= {"frames": 2, "jobs": 1}


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_released_format_opens_whole(version):
    file = DATA / f"sweep-{version}.json"
    stored, results = json.loads(file.read_text()), ob.load_results(file)
    for row, written in zip(results.points, stored["points"], strict=True):
        assert row.pop("totals").items() >= written.pop("totals").items()
        assert row.items() >= written.items()
        assert row["receiver_revision"] == ((1, 1, 2)[version - 1] if row["sync"] else None)
    results = ob.load_results(file)
    assert (results.settings, results.versions) == (stored["settings"], stored["versions"])
    assert len(results.as_csv().splitlines()) == len(repr(results).splitlines()) == 3
    assert len(results.to_pandas()) == 2
    assert results.plot().axes


@pytest.fixture
def earlier(monkeypatch):
    """The rows that the receiver before the present one left in `out`."""
    rows = ob.sweep(SYNC, out="out").points
    monkeypatch.setattr(tally, "RECEIVER_REVISION", tally.RECEIVER_REVISION + 1)
    monkeypatch.setattr(growth, "RECEIVER_REVISION", tally.RECEIVER_REVISION)
    return rows


def test_another_receivers_counts_are_given_while_nothing_is_added(earlier, monkeypatch):
    monkeypatch.setattr(engine, "simulate", None)
    with pytest.warns(StoredResults, match="given as stored"):
        assert ob.sweep(SYNC, out="out").points == earlier
    assert ob.load_results("out").points == earlier


@pytest.mark.parametrize("more", [{"frames": 3}, {"snr": [5, 10, 15]}, {"snr": 15}])
def test_a_sync_sweep_that_grows_is_counted_again(earlier, more):
    with pytest.warns(StoredResults, match="set aside"):
        grown = ob.sweep(SYNC | more, out="out").points
    assert grown == ob.sweep(SYNC | more).points
    assert {row["receiver_revision"] for row in grown} == {tally.RECEIVER_REVISION}
    stored = ob.load_results("out")
    assert (stored.points, stored.set_aside) == (grown, earlier)


def fields_of(value, path=()):
    for name, each in value.items():
        yield (*path, name)
        if name in ("totals", "checkpoint") and each:
            yield from fields_of(each, (*path, name))


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("damage", ["missing", "12", [[1]], {"a": 1}, True, None])
def test_a_damaged_field_is_named_or_changes_no_count(version, damage):
    file = DATA / f"sweep-{version}.json"
    text, whole = file.read_text(), ob.load_results(file).points
    top = [(name,) for name in json.loads(text) if name not in ("complete", "set_aside")]
    for *parents, name in [*top, *fields_of(json.loads(text)["points"][1], ("points", 1))]:
        stored = json.loads(text)
        holder = functools.reduce(operator.getitem, parents, stored)
        before = holder.pop(name)
        if damage != "missing":
            holder[name] = damage
        Path("results.json").write_text(json.dumps(stored))
        try:
            results = ob.load_results("results.json")
        except ob.InputError as error:
            assert name in str(error) and "\n" not in str(error)
            continue
        assert repr(results) and results.as_csv()
        if damage == "missing":  # only what older files lack too, and a sweep works out again
            spare = ("last_frame_errors", "checkpoint", "variance_used")
            assert results.points == whole or name in spare
        else:
            assert None in (before, damage) or type(before) is type(damage), name


def test_results_of_a_later_format_are_refused():
    text = (DATA / "sweep-1.json").read_text()
    Path("later.json").write_text(text.replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(ob.InputError, match="upgrade"):
        ob.load_results("later.json")


def test_counts_that_disagree_are_refused():
    text = (DATA / "sweep-1.json").read_text()
    Path("results.json").write_text(text.replace("[26, 18]", "[26, 19]"))
    with pytest.raises(ob.InputError, match=r"points\[1\].*user_bit_errors"):
        ob.load_results("results.json")


def test_whole_numbers_that_a_json_tool_rewrote_are_the_same_points(monkeypatch):
    Path("out").mkdir()
    text = (DATA / "sweep-1.json").read_text()
    Path("out/results.json").write_text(text.replace(".0,", ",").replace(": 32,", ": 32.0,"))
    monkeypatch.setattr(engine, "simulate", None)
    ob.sweep(antennas=32, users=2, snr="0, 10", frames=10, out="out", jobs=1)
    assert len(ob.load_results("out").points) == 2


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.Diagnostic")
def test_every_released_format_grows_by_a_code(version):
    Path("out").mkdir()
    Path("out/results.json").write_text((DATA / f"sweep-{version}.json").read_text())
    stored = ob.load_results("out")
    study = stored.settings | {"out": "out", "jobs": 1, "code_rate": 0.5, "snr": 5}
    (row,) = ob.sweep(study).points
    assert row["blocks"] == row["frames"] * row["users"] > 0
    grown = ob.load_results("out")
    assert all(each in grown.points + grown.set_aside for each in (*stored.points, row))
