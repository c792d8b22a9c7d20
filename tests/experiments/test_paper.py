from pathlib import Path

import numpy as np
import pytest
from matplotlib import image

import onebitprq as ob
from onebitprq.experiments.paper import FIGURES, Bench, space_code
from support import command


@pytest.mark.parametrize("size", space_code.PRINTED)
def test_table_1_reproduces(size):
    ztq, prq = space_code.PRINTED[size]
    fitted = space_code.FITTED_VARIANCE[size[0]]
    assert space_code.mean_distance(size, "ztq", None, 2000, 0) == pytest.approx(ztq, rel=0.01)
    assert space_code.mean_distance(size, "prq", fitted, 4000, 0) == pytest.approx(prq, rel=0.03)


def test_the_floor_falls_with_prq_in_three_to_five_iterations():
    prq, ztq = ob.sweep(users=8, snr=30, quantizer="prq, ztq", frames=1500, jobs=1).points
    assert prq["ber"] < 3e-6 < ztq["ber"]
    assert 3 <= prq["mean_iterations"] <= 5


class TinyBench(Bench):
    def sweep(self, part, max_bits, **scenario):
        rows = super().sweep(part, max_bits, **scenario | {"frames": 1, "frame_len": 8})
        assert all(row["bits"] for row in rows)
        return rows

    def save_figure(self, figure):
        panels = [axes for axes in figure.axes if axes.lines]
        assert panels
        for axes in panels:
            values = np.concatenate([np.ravel(line.get_ydata()) for line in axes.lines])
            assert len(set(values[np.isfinite(values.astype(float))])) > 1
        assert figure.legends or any(axes.get_legend() for axes in panels)
        super().save_figure(figure)


@pytest.mark.parametrize("name", sorted(FIGURES.keys() - {"table1"}))
def test_each_figure_is_drawn(name):
    FIGURES[name](TinyBench(name, Path("paper"), full=False, jobs=1))
    assert image.imread(f"paper/{name}.png").std() > 0


def test_the_command_prints_the_table_beside_the_papers(monkeypatch):
    monkeypatch.setattr(space_code, "PRINTED", dict(list(space_code.PRINTED.items())[:2]))
    lines = command("reproduce", "Table I").out.splitlines()
    assert lines[1].split()[:6] == ["64", "1", "4", "64.00", "64.00", "47.59"]
    assert len(Path("results/paper-quick/table1.csv").read_text().splitlines()) == len(lines) == 3


@pytest.mark.parametrize("damping", [10, 15, 20])
def test_the_hump_of_fig_10a_is_at_the_damping_snr(damping):
    link = {"snr": "5:5:25", "quantizer": "ztq", "csi_error": 0.01, "frame_len": 16, "frames": 100}
    rows = ob.sweep(link, detector="bnd", options={"damping_snr_db": damping}, jobs=1).points
    assert max(rows, key=lambda row: row["ber"])["snr"] == damping
