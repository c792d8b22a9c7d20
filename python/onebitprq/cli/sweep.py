"""onebitprq sweep"""

import argparse
import math
import sys
from pathlib import Path
from typing import Any

from ..experiments.sweeps.api import Sweep
from ..experiments.sweeps.results import SweepResults
from ..experiments.sweeps.scenario import ALL_SETTINGS, LISTS
from ..experiments.tables import ber_table
from . import flags, interrupts


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Give a list as --snr 0 10 20 or --snr 0,10,20, and a range as start:step:stop. "
        "Example: onebitprq sweep --snr -10:5:30 --quantizer prq ztq --detector bzf bnd+ncd"
    )
    parser.add_argument("scenario", nargs="?", help="a YAML file of settings; flags override it")
    flags.add_settings(parser, ALL_SETTINGS, lists=LISTS)
    flags.add_json(parser)


def rearranged(arguments: list[str]) -> list[str]:
    """Puts a scenario first, where a flag that takes a list cannot swallow it."""
    return sorted(arguments, key=lambda word: not word.lower().endswith((".yaml", ".yml")))


def main(given: argparse.Namespace) -> int:
    sweep, status = Sweep(given.scenario, flags.given_settings(given, ALL_SETTINGS)), 0
    sweep.out = sweep.out or Path("results", f"sweep-{sweep.digest()}")
    try:
        sweep.run(progress=True)
    except KeyboardInterrupt:
        status = interrupts.STATUS
    if given.json:
        flags.print_json(_totals(sweep.results) | {"out": str(sweep.out)} | sweep.results.as_dict())
    else:
        print(ber_table(sweep.results.points), flush=True)
    ending = "; interrupted, so run the same command to resume" if status else ""
    print(f"results are in {sweep.out}{ending}", file=sys.stderr)
    return status


def _totals(results: SweepResults) -> dict[str, Any]:
    errors, bits, vectors = (
        sum(row[name] for row in results.points) for name in ("bit_errors", "bits", "vectors")
    )
    return {
        "bit_errors": errors,
        "bits": bits,
        "ber": errors / (bits or math.nan),
        "vectors_per_second": vectors / (results.seconds or math.nan),
    }
