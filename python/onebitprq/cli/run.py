"""onebitprq run"""

import argparse
import os
import time
import warnings
from typing import Any

from ..analysis.errors import sync_summary
from ..experiments.settings import (
    DETECTOR,
    GRID,
    LINK,
    OFDM,
    channel_arguments,
    check_adc_step,
    check_csi_source,
    check_sync,
    default_detector,
    grid_of,
    layout_of,
    picked,
    threshold_plan,
    uplink_of,
)
from ..experiments.unused import UnusedSettings, named_in
from ..files.channel_sets import channels_for
from ..simulator.settings import ChannelSettings
from ..support import checks, parsing
from ..support.checks import InputError
from ..support.progress import progress_bar
from ..support.setting import Setting
from . import flags, interrupts

_SETTINGS = {
    **GRID,
    "detector": DETECTOR,
    "frames": Setting(parsing.whole(0), 1000, "how many frames to send; 0 runs until Ctrl-C"),
    **LINK,
    **OFDM,
    "redraw": Setting(
        parsing.truth, True, "draw new thresholds for every frame (default: on, unless --sync)"
    ),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: onebitprq run --antennas 64 --users 2 --snr 10 --detector near-ml"
    flags.add_settings(parser, _SETTINGS)
    flags.add_json(parser)


def main(given: argparse.Namespace) -> int:
    settings = flags.parsed_settings(given, _SETTINGS)
    layout = layout_of(settings)
    settings["frame_len"] = layout.frame_len
    settings["detector"] = settings["detector"] if given.detector else default_detector(settings)
    check_csi_source(settings)
    check_adc_step([settings["adc_bits"]], [settings["adc_step"]])
    if settings["sync"]:
        if given.redraw:
            raise InputError("--sync learns fixed thresholds; leave out --redraw, or --sync")
        settings["redraw"] = False
        check_sync(settings, [settings["detector"]])
    # By default GNU Radio logs to standard output, where the report goes.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    checks.require_gnu_radio()
    from ..blocks.runtime.failures import BlockError
    from ..blocks.runtime.running import run

    flowgraph, status = _flowgraph(settings), 0
    _warn_of_unused(given, settings)
    grid = grid_of(settings)
    vectors = settings["frames"] * layout.num_symbols
    began = time.perf_counter()
    try:
        with progress_bar(settings["detector"], vectors, "vectors") as show:
            run(flowgraph, progress=lambda: show(flowgraph.sink.result().vectors))
    except BlockError:
        return 2  # the block has said why
    except KeyboardInterrupt:
        status = interrupts.STATUS
    seconds, count = time.perf_counter() - began, flowgraph.sink.result()
    frames = flowgraph.sink.sync_result() if settings["sync"] else {}

    if given.json:
        speed = {"vectors_per_second": count.vectors / seconds, "seconds": seconds}
        flags.print_json(
            count.as_dict() | frames | speed | {"settings": settings, "complete": not status}
        )
    else:
        title = "{antennas}×{users} {order}-QAM, {snr:g} dB, {quantizer}, {detector}"
        print(
            title.format(**settings)
            + (f", OFDM with {len(grid.carriers)} of {grid.fft_len} tones" if grid else "")
            + flags.adc_words(settings["adc_bits"])
            + ", sync" * settings["sync"]
        )
        print(f"{count}{' (interrupted)' if status else ''}")
        if frames:
            print(sync_summary(frames))
        rates = f"{count.vectors / seconds:,.0f} vectors/s, {count.bits / seconds / 1e6:.2f} Mbit/s"
        print(rates, flush=True)
    return status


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
    return Loopback(
        **picked(settings, "antennas", "users", "order", "detector", "options"),
        source=source,
        comparators=picked(
            settings, "quantizer", "variance", "seed", "redraw", "threshold_error_var"
        )
        | adc,
        receiver=receiver,
        channel_power=uplink.channel_power,
    )
