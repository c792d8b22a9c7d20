import dataclasses
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import onebitprq as ob
from onebitprq.experiments.labels import BUDGET
from onebitprq.experiments.sweeps.scenario import SETTINGS
from support import command

SMALL = {"antennas": 32, "users": 2, "snr": "-10, -5", "detector": "zf", "frames": 3, "jobs": 1}


@pytest.fixture(scope="module")
def results():
    return ob.sweep(SMALL)


def with_changes(results, *changes):
    points = [row | change for change in changes for row in results.points]
    return dataclasses.replace(results, points=points)


def curves(axes):
    return [line for line in axes.lines if len(line.get_xdata()) and line.get_marker() != "None"]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_plot_needs_no_path_and_shows_in_a_notebook(results):
    figure = results.plot()
    (axes,) = figure.axes
    (curve,) = curves(axes)
    assert curve.get_xydata().tolist() == [[row["snr"], row["ber"]] for row in results.points]
    bars = [bar[:, 1].tolist() for bar in axes.collections[0].get_segments()]
    assert bars == [[row["ber_low"], row["ber_high"]] for row in results.points]
    assert axes.get_title() == "N = 32, K = 2, 16-QAM, ZF, PRQ"
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("snr", ["-15, 20", "15, 20"])
def test_an_error_free_point_is_marked_outside_the_ber_scale(snr):
    results = ob.sweep(SMALL, antennas=128, order=4, snr=snr)
    assert results.points[-1]["bit_errors"] == 0
    figure = results.plot()
    figure.draw_without_rendering()
    (axes,) = figure.axes
    curve, *_, mark = curves(axes)
    assert np.isnan(curve.get_ydata()[-1])
    ((across, up),) = mark.get_transform().transform(mark.get_xydata())
    assert up < axes.bbox.y0
    assert axes.bbox.x0 < across < axes.bbox.x1
    assert across == pytest.approx(axes.transData.transform((20, 1))[0])
    assert [text.get_text() for text in axes.texts] == ["no errors"]


def test_colour_is_the_detector_and_dashes_the_quantizer():
    results = ob.sweep(SMALL, quantizer="ztq, prq", detector="bzf, bnd+ncd, near-ml")
    (axes,) = results.plot().axes
    assert legend(axes) == ["BZF", "BND+NCD", "Near-ML", "PRQ", "ZTQ"]
    entries = dict(zip(legend(axes), axes.get_legend().get_lines(), strict=True))
    drawn = {(x.get_color(), x.get_linestyle()): x.get_ydata()[0] for x in curves(axes)}
    entries = {name.lower(): line for name, line in entries.items()}
    for row in (row for row in results.points if row["snr"] == -10):
        look = entries[row["detector"]].get_color(), entries[row["quantizer"]].get_linestyle()
        assert drawn.pop(look) == row["ber"]
    assert not drawn


NUMERIC = sorted(SETTINGS.keys() - {*BUDGET, "frames", "snr", "ebn0", "options", "gmi"})
PAIRS = {
    "quantizer": ("prq", "ztq"),
    "detector": ("_mine", "a$^$b"),
    "channel": ("a/h.npy", "b/h.npy"),
    "detector_digest": ("abcdef01", "abcdef02"),
    "channel_digest": ("a", "b"),
    "carriers": ([1, 2], [1, 3]),
    "pilot_carriers": ([4, 5], [4, 6]),
    "max_bits": (10, 20),
    "power_control": (None, False),
    "options": ({"step_sizes": [0.123] * 9 + [1]}, {"step_sizes": [0.123] * 9 + [2]}),
}


@pytest.mark.parametrize("name", sorted({*NUMERIC, *PAIRS}))
def test_curves_that_differ_in_any_setting_are_told_apart(results, name):
    changes = [{name: value} for value in PAIRS.get(name, (2, 3))]
    (axes,) = with_changes(results, *changes).plot().axes
    assert len(set(legend(axes))) == len({line.get_color() for line in curves(axes)}) == 2
    assert [len(line.get_xdata()) for line in curves(axes)] == [2, 2]


def test_odd_names_can_be_drawn(results):
    odd = with_changes(results, *({"detector": name} for name in PAIRS["detector"]))
    odd.plot("new/odd.pdf")
    assert b"/Type3" not in Path("new/odd.pdf").read_bytes()


def test_the_axis_is_whatever_was_swept():
    by_pilots = ob.sweep(SMALL, snr=0, pilots=[4, 8, 16]).plot().axes[0]
    assert [list(line.get_xdata()) for line in curves(by_pilots)] == [[4, 8, 16]]
    cases = [{"options": {"max_iterations": count}} for count in (1, 2)]
    results = ob.sweep(SMALL, detector="bnd", cases=cases)
    assert legend(results.plot().axes[0]) == ["max_iterations = 1", "max_iterations = 2"]
    assert legend(results.plot(x="max_iterations").axes[0]) == ["-10 dB", "-5 dB"]


def test_results_share_an_axis_in_different_colours(results):
    figure = Figure()
    axes = figure.subplots()
    assert results.plot(ax=axes) is figure
    results.plot(ax=axes, label="again")
    assert legend(axes) == ["ZF", "again"]
    assert len({line.get_color() for line in curves(axes)}) == 2


def test_the_command_redraws_and_overlays():
    ob.sweep(SMALL, out="a")
    ob.sweep(SMALL, out="b", threshold_error_var=0.1)
    ob.sweep(SMALL, out="c", frames=4)
    Path("a/ber.png").unlink()
    assert command("plot", "a").status == 0
    assert Path("a/ber.png").exists()
    for arguments, words in [
        (("a", "b/results.json"), "threshold error 0.1"),
        (("a", "c"), "c"),
        (("a", "b", "--label", "ideal", "real"), "real"),
    ]:
        assert command("plot", *arguments, "--out", "both.svg").status == 0
        assert f"<!-- {words} -->" in Path("both.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("a", "--out", "a/results.json"), "cannot be saved as results.json"),
        (("a", "--x", "detector"), "x is 'detector'"),
        (("a", "a", "--label", "one"), "give one for each"),
        (("missing",), "cannot read missing"),
    ],
)
def test_the_command_refuses_bad_input(arguments, message):
    ob.sweep(SMALL, out="a")
    done = command("plot", *arguments)
    assert done.status == 2
    assert message in done.err
