"""onebitprq run"""

import argparse
import dataclasses
import os
import sys
import time
import warnings
from typing import Any, NamedTuple

from ..analysis.block_errors import BLOCK_FIGURES, block_summary
from ..analysis.errors import SYNC_FIGURES, ErrorCount, sync_summary
from ..analysis.gmi import GMI_FIGURES, gmi_summary
from ..experiments.assembly import (
    channel_arguments,
    default_detector,
    grid_of,
    has_pulses,
    layout_of,
    picked,
    threshold_plan,
    turbo_rounds_of,
    uplink_of,
    with_frame_completed,
)
from ..experiments.conflicts import (
    check_adc_step,
    check_csi_source,
    check_pusch,
    check_sync,
    implied_sync,
)
from ..experiments.labels import phrase
from ..experiments.settings import CODE, DETECTOR, GMI, GRID, LINK, OFDM, PULSES
from ..experiments.sweeps import engine
from ..experiments.sweeps.bounds import check_llrs
from ..experiments.sweeps.points import Point
from ..experiments.sweeps.simulation import Simulation
from ..experiments.sweeps.tally import PointTally
from ..experiments.sweeps.workers import local_workers
from ..experiments.unused import UnusedSettings, named_in
from ..files.channel_sets import channels_for
from ..link.fading import ChannelSet, DrawnChannels, OwnChannel
from ..simulator.settings import ChannelSettings
from ..support import checks, parsing
from ..support.checks import InputError
from ..support.own_part import OwnPart
from ..support.progress import progress_bar
from ..support.setting import Setting
from . import flags, interrupts

_SETTINGS = {
    **GRID,
    "detector": DETECTOR,
    "frames": Setting(parsing.whole(0), 1000, "how many frames to send; 0 runs until Ctrl-C"),
    **CODE,
    "gmi": GMI,
    **LINK,
    **OFDM,
    **PULSES,
    "redraw": Setting(
        parsing.truth, True, "draw new thresholds for every frame (default: on, unless --sync)"
    ),
}


class _Outcome(NamedTuple):
    errors: ErrorCount
    figures: dict[str, Any]  # those of sync, of the code and of the GMI, where they apply
    seconds: float
    status: int


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: onebitprq run --antennas 64 --users 2 --snr 10 --detector near-ml"
    flags.add_settings(parser, _SETTINGS)
    flags.add_json(parser)


def main(given: argparse.Namespace) -> int:
    settings = _checked_settings(given)
    measure = _streamed if _suits_blocks(settings) else _simulated
    if not (outcome := measure(given, settings)):
        return 2  # a block has said why
    settings["turbo_rounds"] = turbo_rounds_of(settings, settings["detector"])
    count, figures, seconds, status = outcome
    if given.json:
        speed = {"vectors_per_second": count.vectors / seconds, "seconds": seconds}
        flags.print_json(
            count.as_dict() | figures | speed | {"settings": settings, "complete": not status}
        )
    else:
        _print_report(settings, outcome)
    return status


def _checked_settings(given: argparse.Namespace) -> dict[str, Any]:
    if given.pusch:
        check_pusch(flags.given_settings(given, _SETTINGS))
    settings = with_frame_completed(flags.parsed_settings(given, _SETTINGS))
    settings["sync"] = implied_sync(given.sync, settings["samples_per_symbol"], bool(given.pusch))
    if not given.detector:
        settings["detector"] = default_detector(settings)
    check_csi_source(settings)
    check_adc_step([settings["adc_bits"]], [settings["adc_step"]])
    if settings["sync"]:
        if given.redraw:
            raise InputError("--sync learns fixed thresholds; leave out --redraw, or --sync")
        settings["redraw"] = False
        check_sync(settings, [settings["detector"]])
    return settings


def _suits_blocks(settings: dict[str, Any]) -> bool:
    """The symbol blocks send plain frames, and carry neither payloads nor LLRs to their sink.

    Of a user's parts they take only a detector, and that only without sync.
    """
    own = {name for name, value in settings.items() if isinstance(value, OwnPart)}
    if own - (set() if settings["sync"] else {"detector"}):
        return False
    beyond = ("code_rate", "gmi", "preamble", "max_frequency_offset")
    return not (has_pulses(settings) or any(settings[name] for name in beyond))


def _title(settings: dict[str, Any]) -> str:
    title = "{antennas}×{users} {order}-QAM, {snr:g} dB, {quantizer}, {detector}".format(**settings)
    if settings["pusch"]:
        title += f", {phrase(settings, ['pusch'])}"
    if grid := grid_of(settings):
        title += f", OFDM with {len(grid.carriers)} of {grid.fft_len} tones"
    if has_pulses(settings):
        title += f", {phrase(settings, ['samples_per_symbol'])}"
    title += flags.adc_words(settings["adc_bits"])
    if settings["code_rate"]:
        title += f", {phrase(settings, CODE)}"
    return f"{title}, sync" if settings["sync"] else title


def _print_report(settings: dict[str, Any], outcome: _Outcome) -> None:
    count, figures, seconds, status = outcome
    print(_title(settings))
    print(f"{count}{' (interrupted)' if status else ''}")
    for name, summary in ("code_rate", block_summary), ("gmi", gmi_summary), ("sync", sync_summary):
        if settings[name]:
            print(summary(figures))
    rates = f"{count.vectors / seconds:,.0f} vectors/s, {count.bits / seconds / 1e6:.2f} Mbit/s"
    print(rates, flush=True)


def _streamed(given: argparse.Namespace, settings: dict[str, Any]) -> _Outcome | None:
    """Runs the flowgraph. None if a block failed."""
    # By default GNU Radio logs to standard output, where the report goes.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    checks.require_gnu_radio()
    from ..blocks.runtime.failures import BlockError
    from ..blocks.runtime.running import run

    flowgraph, status = _flowgraph(settings), 0
    _warn_of_unused(given, settings)
    vectors = settings["frames"] * layout_of(settings).num_symbols
    began = time.perf_counter()
    try:
        with progress_bar(settings["detector"], vectors, "vectors") as show:
            run(flowgraph, progress=lambda: show(flowgraph.sink.result().vectors))
    except BlockError:
        return None
    except KeyboardInterrupt:
        status = interrupts.STATUS
    seconds, count = time.perf_counter() - began, flowgraph.sink.result()
    frames = flowgraph.sink.sync_result() if settings["sync"] else {}
    return _Outcome(count, frames, seconds, status)


def _simulated(given: argparse.Namespace, settings: dict[str, Any]) -> _Outcome:
    """Runs one point of a sweep, in this process."""
    detector = settings["detector"]
    check_llrs([detector], settings["code_rate"], settings["gmi"])
    budget = {"frames": settings["frames"] or sys.maxsize, "max_bits": None, "target_errors": 0}
    rest = {"min_frames": 1, "stop": "all", "reestimate": 0}
    rounds = {"turbo_rounds": turbo_rounds_of(settings, detector)}
    point = Point(settings | budget | rest | rounds, (detector,), _channels(settings))
    Simulation(point, point.detectors)  # checks and compiles, before the clock starts
    _warn_of_unused(given, settings)
    tallies, status = PointTally(point), 0
    tally = tallies.tallies[detector]
    count, figures = tally.count, tally.figures()  # an interrupt may catch the tally half updated

    def report() -> None:
        nonlocal count, figures
        count, figures = tally.count, tally.figures()
        show(count.frames)

    began = time.perf_counter()
    try:
        with progress_bar(detector, settings["frames"], "frames") as show, local_workers(1) as one:
            engine.complete([tallies], one, report)
    except KeyboardInterrupt:
        status = interrupts.STATUS
    groups = {"code_rate": BLOCK_FIGURES, "gmi": GMI_FIGURES, "sync": SYNC_FIGURES}
    shown = {name: figures[name] for key in groups if settings[key] for name in groups[key]}
    count = dataclasses.replace(count, fixed_channel=point.has_one_channel)
    return _Outcome(count, shown, time.perf_counter() - began, status)


def _channels(settings: dict[str, Any]) -> ChannelSet | None:
    if isinstance(settings["channel"], OwnChannel):
        return DrawnChannels.of(settings["channel"], settings["antennas"], settings["users"])
    channel = ChannelSettings(**channel_arguments(settings))
    return channels_for(channel, settings["antennas"], layout_of(settings))


def _warn_of_unused(given: argparse.Namespace, settings: dict[str, Any]) -> None:
    typed = {name: settings[name] for name in _SETTINGS if getattr(given, name) is not None}
    unused = UnusedSettings()
    unused.add(named_in(typed), settings, [settings["detector"]])
    unused.warn()


def _flowgraph(settings: dict[str, Any]) -> Any:
    from ..experiments.loopback import Loopback

    layout, channel, receiver = layout_of(settings), channel_arguments(settings), None
    source = channel | {"num_frames": settings["frames"], "ofdm": layout.waveform.grid}
    source |= picked(settings, "frame_len", "pilots")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the source gives them
        channels = channels_for(ChannelSettings(**channel), settings["antennas"], layout)
    uplink = uplink_of(settings, channels)
    plan = threshold_plan(settings, uplink, redraw=False)
    adc = plan.adc_at(uplink.noise_var, uplink.channel_power).settings
    if settings["sync"]:
        nominal = plan.draw(0, uplink.noise_var)
        receiver = picked(settings, "frame_len", "pilots") | {"thresholds": nominal} | adc
    comparators = picked(settings, "quantizer", "variance", "seed", "redraw", "threshold_error_var")
    return Loopback(
        **picked(settings, "antennas", "users", "order", "detector", "options"),
        source=source,
        comparators=comparators | adc,
        receiver=receiver,
        channel_power=uplink.channel_power,
    )
