"""onebitprq reproduce"""

import argparse
import re
from pathlib import Path

from ..experiments.paper import FIGURES, Bench
from ..experiments.settings import LINK
from ..experiments.sweeps.scenario import RUN_SETTINGS
from ..support import checks
from ..support.setting import Setting
from . import flags

_BUDGETS = ("quick", "full")
_SETTINGS = {
    "budget": Setting(
        lambda name, v: checks.choice(name, v, _BUDGETS),
        "quick",
        "quick for a first look, or full for far more bits at each point",
    ),
    "out": RUN_SETTINGS["out"]._replace(
        help="the folder for results (default: results/paper-BUDGET)"
    ),
    "seed": LINK["seed"],
    "jobs": RUN_SETTINGS["jobs"],
    "scheduler": RUN_SETTINGS["scheduler"],
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: onebitprq reproduce fig5 table1 --quick"
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"what to make: {', '.join(FIGURES)}, or all (the default)",
    )
    flags.add_settings(parser, _SETTINGS)
    for budget in _BUDGETS:
        meaning = f"the same as --budget {budget}"
        parser.add_argument(
            f"--{budget}", dest="budget", action="store_const", const=budget, help=meaning
        )


def main(given: argparse.Namespace) -> int:
    settings = flags.parsed_settings(given, _SETTINGS)
    names = [checks.choice("NAME", _spelled(name), [*FIGURES, "all"]) for name in given.names]
    budget, out = settings.pop("budget"), settings.pop("out")
    folder = Path(out or f"results/paper-{budget}").expanduser()
    for name in FIGURES if not names or "all" in names else names:
        FIGURES[name](Bench(name, folder, budget == "full", **settings))
    return 0


def _spelled(name: str) -> str:
    """Takes "Fig. 8", "figure8" and "Table I" too."""
    return re.sub(r"[\s._-]", "", name.lower()).replace("figure", "fig").replace("tablei", "table1")
