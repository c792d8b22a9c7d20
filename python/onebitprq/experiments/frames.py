"""`frames`: the simulated link, for training data and for users' own loops."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..link.state import LinkState
from ..support.checks import InputError
from .settings import GRID
from .sweeps.points import Point, points_of
from .sweeps.scenario import LISTS, option_values, parsed


@dataclass(frozen=True, eq=False)
class SimulatedFrame:
    """One frame of `frames`."""

    r: np.ndarray
    sent: np.ndarray
    link: LinkState
    told_link: LinkState
    pilots: np.ndarray | None
    pilot_samples: np.ndarray | None
    payloads: np.ndarray | None
    samples: np.ndarray


def frames(**settings: Any) -> Iterator[SimulatedFrame]:
    """Yields the frames that a sweep with these settings sees, one by one.

    Args:
        **settings: Those of `sweep`, with one value each. The default `snr` is 30 dB. Without
            `frames`, it goes on to `max_bits`, which is 1e6 by default.

    Returns:
        An iterator of frames, with these attributes:
            r: The (B, N) samples of the data. In OFDM and with pulses they are samples in time,
                and with `pusch` they are the whole slot, which has no `pilots` before it.
            sent: The (B, K) data symbols; in OFDM (S, U, K), as `detect` gives them.
            link: The true `LinkState`, at the frame's first sample and without `user_delays`.
            told_link: As a sweep's detector is told it: with any `csi_error`, and without any
                `threshold_error_var`.
            pilots, pilot_samples: The (P, K) pilots and their (P, N) samples, or None.
            payloads: With a code, the (K, A) bits that were sent.
            samples: All the frame's samples, with the gap after it. Join them for `receive`.

    Example:
        >>> import onebitprq as ob
        >>> for frame in ob.frames(antennas=64, users=2, order=4, snr=10, frames=2):
        ...     decided = ob.detect(frame.r, frame.link, order=4)
        ...     print(frame.r.shape, int((abs(decided - frame.sent) > 0.1).sum()))
        (100, 64) 0
        (100, 64) 0
    """
    given = parsed(settings, runs_code=True)
    _refuse_lists(given)
    (point,) = points_of({"snr": (GRID["snr"].default,)}, given)
    point.stream().threshold_variance()  # so that a wrong setting is refused by this call
    return _frames_of(point)


def _refuse_lists(given: Mapping[str, Any]) -> None:
    several = [name for name in LISTS if len(given.get(name, ())) > 1]
    several += [
        name
        for name, value in given.get("options", {}).items()
        if len(option_values(name, value)) > 1
    ]
    if several or "cases" in given:
        raise InputError(
            f"{(*several, 'cases')[0]} has several values, and frames describes one point; give "
            "one value, and call it for each"
        )


def _frames_of(point: Point) -> Iterator[SimulatedFrame]:
    stream = point.stream()
    uplink, layout, adc = stream.uplink, stream.uplink.layout, stream.adc
    waveform, stop = layout.waveform, layout.frame_len
    first = 0 if layout.is_scheduled else layout.num_pilots
    for frame, received, sent in stream.chunks(range(point.most_frames), stop, whole=True):
        samples, nominal = received.samples, received.segments[0].tags["thresholds"]
        true = waveform.csi_of(frame.taps), stream.plan.with_errors(nominal), uplink.noise_var
        told = frame.csi, nominal, uplink.noise_var, uplink.settings.csi_error_var
        shape = (-1, waveform.period_symbols) if waveform.grid else (-1,)
        yield SimulatedFrame(
            r=samples[first:stop].copy(),
            sent=layout.qam.nearest(sent.symbols).reshape(*shape, layout.num_users),
            link=LinkState(*true, 0.0, adc.bits, adc.width or None),
            told_link=LinkState(*told, adc.bits, adc.width or None),
            pilots=layout.pilots.copy() if first else None,
            pilot_samples=samples[:first].copy() if first else None,
            payloads=sent.payloads,
            samples=samples,
        )
