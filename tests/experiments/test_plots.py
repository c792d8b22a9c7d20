import dataclasses
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.spatial import distance

import onebitprq as ob
from onebitprq.experiments.labels import phrase
from onebitprq.experiments.sweeps.scenario import BUDGET, SETTINGS
from support import command

SMALL = {"antennas": 32, "users": 2, "snr": "-10, -5", "detector": "zf", "frames": 3, "jobs": 1}


@pytest.fixture(scope="module")
def results():
    return ob.sweep(SMALL)


def with_changes(results, *changes):
    points = [row | change for change in changes for row in results.points]
    return dataclasses.replace(results, points=points)


def curves(axes):
    return [line for line in axes.lines if line.get_gid() in ("curve", "no errors")]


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
    "pusch": tuple({"num_prbs": 6, "fft_len": 128, "mcs": mcs} for mcs in (4, 5)),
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
        (("a", "--log-x"), "log_x needs values above 0, and snr has -10"),
        (("a", "--width", "wide"), "use column, page, or a length"),
        (("a", "--width", "88"), "width in inches is 88"),
        (("a", "--dpi", "0"), "dpi is 0"),
        (("a", "--target", "0"), "target is 0"),
        (("missing",), "cannot read missing"),
    ],
)
def test_the_command_refuses_bad_input(arguments, message):
    ob.sweep(SMALL, out="a")
    done = command("plot", *arguments)
    assert done.status == 2
    assert message in done.err


def made_up(results, *curves, snrs=range(0, 30, 5)):
    """Each curve is its settings and its BERs."""
    row = results.points[0] | {"bits": 10**6}
    points = [
        row | settings | {"snr": float(snr), "ber": ber, "ber_low": ber / 2, "ber_high": ber * 2}
        for settings, bers in curves
        for snr, ber in zip(snrs, bers, strict=False)
    ]
    return dataclasses.replace(results, points=points)


def pixels(line):
    return line.get_transform().transform(line.get_xydata())


@pytest.mark.parametrize("count", [2, 5, 12])
@pytest.mark.parametrize("where", ["screen", "column", "own axes"])
def test_the_legend_covers_no_point_and_is_on_the_page(results, count, where):
    slopes = np.random.default_rng(count).uniform(0, 1, count)
    some = [({"detector": f"mine_{s:.8f}"}, 0.1 / 10 ** (s * np.arange(6))) for s in slopes]
    how = {"column": {"width": "column"}, "own axes": {"ax": Figure().subplots()}}.get(where, {})
    figure = made_up(results, *some).plot(**how)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    box = axes.get_legend().get_window_extent()
    assert not box.padded(3).count_contains(np.vstack([pixels(x) for x in curves(axes)]))
    assert not box.overlaps(axes.xaxis.label.get_window_extent())
    assert figure.bbox.count_contains(box.corners()) == 4


def test_an_unquantized_curve_is_drawn_once():
    results = ob.sweep(SMALL, quantizer="ztq, prq", adc_bits=[1, math.inf])
    (axes,) = results.plot().axes
    assert [line.get_linestyle() for line in curves(axes)] == ["-", "--", "-"]


def test_curves_that_coincide_all_show(results):
    figure = with_changes(results, *({"detector": x} for x in "abcd")).plot(error_bars=False)
    (axes,) = figure.axes
    axes.get_legend().set_visible(False)
    figure.savefig("same.png")
    image = imread("same.png")[..., :3]
    for line in curves(axes):
        assert np.isclose(image, to_rgb(line.get_color()), atol=0.1).all(axis=-1).sum() > 100


@pytest.mark.parametrize("width", [None, "column"])
def test_error_free_marks_differ_keep_apart_and_stay_in_the_frame(results, width):
    looks = itertools.product("abcde", ("prq", "ztq", "mine"))
    some = [({"detector": a, "quantizer": b}, [0, 0.1, 0, 0, 0, 0]) for a, b in looks]
    figure = made_up(results, *some).plot(width=width)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    marks = [line for line in axes.lines if line.get_gid() == "no errors"]
    assert len({(x.get_color(), x.get_fillstyle()) for x in marks}) == len(some)
    places, radius = np.vstack([pixels(x) for x in marks]), 3.5 * figure.dpi / 72
    floor = axes.spines["bottom"].get_window_extent().y1
    assert np.all(places - radius > (axes.bbox.x0, floor))
    assert np.all(places + radius < (axes.bbox.x1, axes.bbox.y0))
    assert distance.pdist(places).min() > 2 * radius


def test_own_quantizers_keep_their_names_however_many(results):
    names = ["prq", "ztq", "uniform", "my_design", "other"]
    (axes,) = with_changes(results, *({"quantizer": x} for x in names)).plot().axes
    assert legend(axes) == ["PRQ", "ZTQ", *names[2:]]


def test_flags_and_python_make_the_same_journal_figure():
    results = ob.sweep(SMALL, snr=0, antennas=[8, 16, 64], out="a")
    look = {"log_x": True, "error_bars": False, "width": "column", "dpi": 200, "title": ""}
    (axes,) = results.plot("python.png", **look).axes
    flags = "--log-x", "--no-error-bars", "--width", "3.5in", "--dpi", "200", "--title", ""
    assert command("plot", "a", "--out", "flags.png", *flags).status == 0
    np.testing.assert_array_equal(imread("flags.png"), imread("python.png"))
    assert imread("flags.png").shape[1] == 700
    assert {"8", "16", "32", "64"} <= {text.get_text() for text in axes.get_xticklabels()}
    assert (axes.get_xscale(), axes.get_ylabel(), axes.get_title()) == ("log", "BER", "")
    assert not any(each.get_segments() for each in axes.collections)
    with pytest.raises(ob.InputError, match="width is for a new figure"):
        results.plot(ax=axes, width="column")


@pytest.mark.parametrize(
    ("bers", "target", "snr", "between", "text"),
    [
        ([0.1, 1e-2, 1e-4, 1e-2], 1e-3, pytest.approx(7.5), (5, 10), "7.50 dB"),
        ([0.1, 1e-2], 1e-3, None, (5, None), "not by 5 dB"),
        ([1e-4, 1e-5], 1e-3, None, (None, 0), "0 dB or less"),
        ([0.1, 0], 1e-3, None, (0, 5), "0 to 5 dB"),
        ([0.1, 0], 1e-9, None, (0, None), "not by 0 dB"),
        ([0, 0], 1e-9, None, (None, None), "too few frames"),
    ],
)
def test_the_snr_at_a_target(results, bers, target, snr, between, text):
    found = made_up(results, ({}, bers)).snr_at(target)
    assert found == [{"detector": "zf", "snr": snr, "between": between}]
    assert repr(found).endswith(text)


def test_a_rate_reaches_its_target_from_below(results):
    rising = [row | {"gmi": gmi} for row, gmi in zip(results.points, (1, 3), strict=True)]
    assert dataclasses.replace(results, points=rising).snr_at(1.5, "gmi")[0]["snr"] == -8.75


def test_the_command_prints_each_curves_snr_at_a_target():
    found = ob.sweep(SMALL, snr="-10, 10", detector="zf, bzf", out="a").snr_at(0.15)
    assert [-10 < curve["snr"] < 10 for curve in found] == [True, True]
    assert repr(found) in command("plot", "a", "--target", "0.15").out


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"redraw": None}, "default pilots, redrawn thresholds"),
        ({"redraw": False, "own_pilots": "chirps"}, "pilot matrix chirps, fixed thresholds"),
        ({"redraw": None, "sync": True}, "default pilots, fixed thresholds"),
    ],
)
def test_a_legend_names_own_pilots_and_fixed_thresholds(row, words):
    assert phrase(row, ["own_pilots", "redraw"]) == words
