"""Table I: the space code's mean minimum Hamming distance in Rayleigh fading."""

from typing import Any

from ...analysis.display import text_table
from ...analysis.hamming import min_hamming_distance
from ...link.fading import draw_channel
from ...link.random import Purpose, stream
from ...link.thresholds import ThresholdPlan
from ...support import blas
from ...support.progress import progress_bar
from .bench import Bench

# (N, K, M), with the paper's values for ZTQ and PRQ.
PRINTED = {
    (64, 1, 4): (64.00, 47.59),
    (64, 2, 4): (35.41, 28.98),
    (64, 1, 16): (0.00, 11.92),
    (64, 2, 16): (0.00, 5.03),
    (64, 1, 64): (0.00, 1.85),
    (128, 1, 16): (0.00, 25.63),
    (128, 1, 64): (0.00, 6.39),
}
# The printed PRQ column does not follow from the paper's threshold rule, but from these.
FITTED_VARIANCE = {64: 0.39, 128: 0.60}


@blas.single_threaded_blas()
def mean_distance(
    size: tuple[int, int, int], quantizer: str, variance: float | None, draws: int, seed: int
) -> float:
    num_antennas, num_users, order = size
    plan = ThresholdPlan(num_antennas, num_users, quantizer, variance, seed, redraw=True)
    total = 0
    for index in range(draws):
        rng = stream(seed, Purpose.CHANNEL_AND_NOISE, index)
        csi = draw_channel(rng, num_antennas, num_users, None)
        total += min_hamming_distance(csi, plan.draw(index, noise_var=0.0), order)
    return total / draws


def hamming_table(bench: Bench) -> None:
    trials = (bench.budget(1000, 10_000), bench.seed)
    rows: list[dict[str, Any]] = []
    with progress_bar(bench.name, len(PRINTED), "rows") as show:
        for size, (ztq, prq) in PRINTED.items():
            rows.append(
                {
                    **dict(zip(("antennas", "users", "order"), size, strict=True)),
                    "ztq_paper": ztq,
                    "ztq": mean_distance(size, "ztq", None, *trials),
                    "prq_paper": prq,
                    "prq_fitted": mean_distance(size, "prq", FITTED_VARIANCE[size[0]], *trials),
                    "prq_rule": mean_distance(size, "prq", None, *trials),
                }
            )
            show(len(rows))
    lines = [[f"{x:.2f}" if isinstance(x, float) else x for x in row.values()] for row in rows]
    print(text_table(list(rows[0]), lines), flush=True)
    bench.save_rows(rows)
