"""What the self-calibrating receiver says of its settings, and of each frame."""

from collections.abc import Sequence

import numpy as np

from ..formats.layout import Layout
from . import AmbiguousPilots, DoubtfulSetting, Report, SilentUser, StuckComparators, UntrustedFrame
from .trust import Cause, Fault, described

_FEWEST_ANTENNAS_PER_USER = 4
_USUAL_PILOT_POWER = 5.0  # times the data's, or as many times less
_MOST_LISTED = 16
_ALIKE = 0.85  # a correlation that the search would accept
_MOST_DELAY, _MOST_OFFSET = 8, 0.25  # in samples, and in cycles a sample
_CURES = {
    Cause.NOISY: "look for interference, a gain that changed, or an order that is too low",
    Cause.SCATTERED: "look for interference or bad timing, and check order and the pilots' scale",
    Cause.NO_LINK: "look for damaged samples, or a gain that changed by a large factor",
    Cause.SILENT: "if every frame ends so, frame_len is too long",
    Cause.PHASE_STEP: "look for a retune or a change of gain at either end",
    Cause.LOST_SAMPLES: "lower the radio's sample rate, or record first and decode later",
    Cause.CUT_SHORT: "look for overflows, and if every frame is so, frame_len is too long",
}


def check_layout(num_antennas: int, layout: Layout, report: Report) -> None:
    users = layout.num_users
    pilot_power = float(np.mean(np.abs(layout.pilots) ** 2)) / layout.waveform.power
    # A user who keeps to one slot of the pilots has a K-th of the power.
    if not 1 / (_USUAL_PILOT_POWER * users) < pilot_power < _USUAL_PILOT_POWER:
        text = (
            f"the pilots have {pilot_power:.3g} times the power of unit-power data; unless they "
            "were really sent so, give them on the data's scale (OFDM's DFT is unitary here)"
        )
        report(DoubtfulSetting(text, setting="pilots", pilot_power=pilot_power))
    if num_antennas < _FEWEST_ANTENNAS_PER_USER * users:
        text = (
            f"{num_antennas} antennas are few for {users} users: the link that is learned can "
            "confirm wrong decisions, and the LLRs be too sure of them"
        )
        report(DoubtfulSetting(text, setting="num_antennas"))
    if _mirrored_share(layout.pilots) > _ALIKE:
        text = (
            "the pilots look the same when conjugated, as real ones do, so an inverted spectrum "
            "(I and Q swapped) would give wrong symbols unnoticed; default_pilots would show it"
        )
        report(AmbiguousPilots(text, subject="spectrum"))
    if offset := _offset_like_a_delay(layout.pilots):
        text = (
            f"a frequency offset of {offset:.2g} cycles a sample makes the pilots look delayed, as "
            "it does Zadoff–Chu ones, and would shift the symbols unnoticed; keep the offsets "
            "well below that, or use default_pilots"
        )
        report(AmbiguousPilots(text, subject="offset", offset=offset))


def _mirrored_share(pilots: np.ndarray) -> float:
    """The share of the conjugated pilots' energy that some channel would make of the pilots."""
    fitted = pilots @ np.linalg.lstsq(pilots, pilots.conj(), rcond=1e-6)[0]
    return float(np.linalg.norm(fitted) / np.linalg.norm(pilots)) ** 2


def _offset_like_a_delay(pilots: np.ndarray) -> float:
    """The least offset under which a user's pilots match themselves a few samples later, or 0."""
    size, offsets = 4 * len(pilots), []
    frequencies, energy = np.abs(np.fft.fftfreq(size, 1.0)), np.sum(np.abs(pilots) ** 2, axis=0)
    for delay in range(1, min(_MOST_DELAY, len(pilots) // 4) + 1):
        ambiguity = np.abs(np.fft.fft(pilots[delay:] * pilots[:-delay].conj(), size, axis=0))
        peaks = frequencies[ambiguity.argmax(axis=0)]
        is_plausible = (peaks > 2 / size) & (peaks < _MOST_OFFSET)
        offsets += peaks[is_plausible & (ambiguity.max(axis=0) > _ALIKE * energy)].tolist()
    return min(offsets, default=0.0)


def comparator_names(chosen: np.ndarray) -> list[str]:
    """Such as "3I" and "7Q", from (N, 2) flags."""
    return [f"{antenna}{'IQ'[part]}" for antenna, part in np.argwhere(chosen)]


def check_frame(
    start: int, faults: Sequence[Fault], silent: np.ndarray, stuck: np.ndarray, report: Report
) -> None:
    where = f"the frame at row {start:,}"
    if faults:
        cause = faults[0].cause
        text = f"{where} is not trusted: {described(faults)}; {_CURES[cause]}"
        report(UntrustedFrame(text, start=start, reason=cause.name.lower()))
    for user in map(int, np.flatnonzero(silent)):
        text = f"user {user} is silent in {where}; its symbols are 0"
        report(SilentUser(text, user=user, start=start))
    if names := comparator_names(stuck):
        listed = ", ".join(names[:_MOST_LISTED]) + (" and more" if names[_MOST_LISTED:] else "")
        text = (
            f"by {where}, the comparators {listed} are stuck, or their thresholds are out of "
            "the signal's reach; they are ignored"
        )
        report(StuckComparators(text, comparators=names, start=start))
