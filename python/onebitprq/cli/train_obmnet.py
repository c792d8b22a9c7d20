"""onebitprq train-obmnet"""

import argparse

import numpy as np

from ..detectors.obmnet import TRAINED_FOR, TRAINED_STEPS
from ..experiments import training
from ..experiments.settings import GRID, LINK
from ..support import blas, limits, parsing
from ..support.checks import InputError
from ..support.progress import progress_bar
from ..support.setting import Setting
from . import flags, interrupts

_SETTINGS = {
    "antennas": GRID["antennas"]._replace(default=TRAINED_FOR[0]),
    "users": GRID["users"]._replace(default=TRAINED_FOR[1]),
    "order": GRID["order"]._replace(default=TRAINED_FOR[2]),
    "snr": Setting(
        parsing.many(GRID["snr"].parse), (10, 20, 30), "the SNRs to train at, in dB, taken in turn"
    ),
    "layers": Setting(
        parsing.whole(1, limits.MAX_ITERATIONS),
        len(TRAINED_STEPS),
        "the layers of the network, each with one step size",
    ),
    "frames": Setting(parsing.whole(1), 600, "channels to train on, with ten vectors each"),
    # Not a sweep's default seed, which would test on the training set.
    "seed": LINK["seed"]._replace(default=1_000_000),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Give the line that it prints to --set of another command. "
        "Example: onebitprq train-obmnet --antennas 32 --users 2"
    )
    flags.add_settings(parser, _SETTINGS, lists={"snr"})


def main(given: argparse.Namespace) -> int:
    settings = flags.parsed_settings(given, _SETTINGS)
    sizes = settings["antennas"], settings["users"]
    frames, layers = settings["frames"], settings["layers"]
    size = training.bytes_needed(*sizes, frames, layers)
    if size > limits.MAX_ARRAY_BYTES:
        raise InputError(f"training would need {size / 2**30:.1f} GiB; use fewer --frames")
    examples = training.draw_examples(
        *sizes, settings["order"], settings["snr"], frames, settings["seed"]
    )
    status = 0
    rounds: list[np.ndarray] = []
    try:
        with (
            blas.single_threaded_blas(),
            progress_bar("OBMNet", training.ROUNDS, "rounds") as show,
        ):

            def on_round(steps: np.ndarray) -> None:
                rounds.append(steps)
                show(len(rounds))

            rounds.append(training.train_obmnet(examples, layers, on_round))
    except KeyboardInterrupt:
        status = interrupts.STATUS
    if rounds:
        print(f"step_sizes={','.join(f'{step:.4g}' for step in rounds[-1])}", flush=True)
    return status
