"""The paper's figures and table. docs/paper.md sets its claims beside the results."""

from collections.abc import Callable

from . import ber_figures, convergence, information, space_code
from .bench import Bench

FIGURES: dict[str, Callable[[Bench], None]] = {
    "fig3": ber_figures.threshold_variance,
    "fig4": information.mutual_information_figure,
    "table1": space_code.hamming_table,
    "fig5": convergence.convergence_figure,
    "fig6": ber_figures.one_and_two_stages,
    "fig7": ber_figures.users_and_antennas,
    "fig8": ber_figures.rivals,
    "fig9": ber_figures.large_systems,
    "fig10": ber_figures.imperfect_csi,
}
