import sys
import threading
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pmt

from ..analysis.errors import SYNC_FIGURES, ErrorCount, ErrorCounter, sync_summary, wrong_bits
from ..diagnostics import RestartedFlowgraph
from ..link.qam import qam_of
from ..receivers.scorer import Score
from ..streams.link_tags import check_order
from ..streams.segments import FRAME_KEYS, Segment
from ..support import checks
from ..support.checks import InputError, ItemError
from .runtime import frame_pairing, pmts
from .runtime.backlog import Backlog
from .runtime.base import Block, PortChunk, port

_PORT = pmt.intern("ber")
_DAY = 86_400  # seconds
_COPIES = 16  # the stock number sink waits for up to this many floats, and shows the first


class ber_sink(Block):
    """Counts the bits that were decided wrongly, except on pilots, gaps and skipped items.

    The count goes on from run to run, until `reset()` or the source's `rewind()`.

    Ports:
        Input 0: Decisions, K an item, or estimates, which are first moved to the nearest point.
        Input 1: The symbols sent, K an item. With OFDM they may be the samples that
            `rayleigh_source` sent, which are demodulated here.
        Output 0: With `rate_output`, the BER so far, repeated about 16 times whenever the count has
            grown. A frame that is counted only as the run stops comes too late for it.
        Message port `ber`: A dict of the running figures.

    Args:
        num_users: K, the number of users, each with one antenna.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        target_errors: Ends the run with the frame that reaches this many bit errors; 0 never does.
        max_bits: Ends the run with the frame that reaches this many bits; 0 never does.
        restart_on_change: Whether to count afresh after a setter has changed a block upstream.
        print_result: Whether to print the count when the flowgraph stops.
        sync: True if input 0 is from `uplink_receiver`. Frames are then paired by where they began,
            and one that was not found has half of its bits wrong, as guesses would. It must be
            found at its exact item, or with OFDM within a prefix of it.
        report_interval: The seconds between prints of the count so far, on stderr; 0 means none.
        rate_output: Whether to have output 0, for a display. It may be left unconnected.

    Example:
        >>> from gnuradio import gr
        >>> import onebitprq as ob
        >>> tb, source, sink = gr.top_block(), ob.rayleigh_source(num_frames=2), ob.ber_sink()
        >>> tb.connect(source, ob.prq_comparator_bank(), ob.mimo_detector(), sink)
        >>> tb.connect((source, 1), (sink, 1))
        >>> ob.run(tb)
        >>> sink.result().bits  # two frames of 100 items, from 4 users with 4 bits a symbol
        3200
    """

    _reads = _second_port_reads = FRAME_KEYS | {"order", "settings_revision", "skipped"}
    _required_outputs = 0

    def __init__(
        self,
        *,
        num_users: int = 4,
        order: int = 16,
        target_errors: int = 0,
        max_bits: int = 0,
        restart_on_change: bool = False,
        print_result: bool = False,
        sync: bool = False,
        report_interval: float = 0.0,
        rate_output: bool = False,
    ) -> None:
        self._num_users, self._qam = checks.users(num_users), qam_of(order)
        self._target_errors = checks.integer("target_errors", target_errors, 0)
        self._max_bits = checks.integer("max_bits", max_bits, 0)
        self._restart_on_change = checks.flag("restart_on_change", restart_on_change)
        self._print_result = checks.flag("print_result", print_result)
        self._sync = checks.flag("sync", sync)
        self._pairing: frame_pairing.FramePairing | None = None
        self._report_interval = checks.number("report_interval", report_interval, 0, _DAY)
        self._reported_at = 0.0
        # Only on request: Companion insists on connecting every port of an embedded subclass.
        rate = [np.dtype(np.float32)] if checks.flag("rate_output", rate_output) else []
        super().__init__("ber_sink", [port(self._num_users)] * 2, rate)
        self._keeps_incoming = False
        self.message_port_register_out(_PORT)
        self._counting = threading.RLock()
        self._revision: int | None = None
        self._rewound: int | None = None
        self._run_began = False  # and nothing has been counted since
        self._knows_stream = False  # whether port 1 has shown if it is OFDM samples
        self._reads_ahead = False  # whether port 1 may still go into the backlog
        self._gap_on_port_0_only = False
        self._backlog = Backlog(self.gateway)
        self._first_csi, self._csi_changed = None, False
        self.reset()

    def result(self) -> ErrorCount:
        """The count so far. Safe to call while running."""
        with self._counting:
            fixed = self._first_csi is not None and not self._csi_changed
            return self._counter.count(fixed_channel=fixed)

    def sync_result(self) -> dict[str, int]:
        """With `sync`, the `missed_frames`, `false_frames` and `untrusted_frames` so far."""
        with self._counting:
            return dict(self._sync_figures)

    def reset(self) -> None:
        """Sets the count to zero. Safe to call while running."""
        with self._counting:
            self._counter = ErrorCounter(self._num_users, self._qam.bits_per_symbol)
            self._sync_figures = dict.fromkeys(SYNC_FIGURES, 0)
            self._bits_given = 0

    def _open(self) -> None:
        self._run_began, self._reported_at = True, time.monotonic()
        # Until port 1 shows what kind of stream it has, port 0 may lag by any number of items.
        self._set_forecast(frame_pairing.forecast)
        self._knows_stream, self._reads_ahead = False, True
        self._backlog = Backlog(self.gateway)
        if self._sync or self._pairing:
            self._begin_pairing()

    def _set_forecast(self, forecast: Any) -> None:
        self.forecast = self.handle_forecast = forecast  # type: ignore[method-assign]

    def _begin_pairing(self) -> None:
        self._set_forecast(frame_pairing.forecast)
        self._pairing = frame_pairing.FramePairing(
            self.gateway, self._qam, self._num_users, self._restart_on_change, self._sync
        )

    def _close(self) -> None:
        if self._pairing and not self._error:
            self._count_frames(self._pairing.finish())
        if self._print_result:
            print(self._summary(), flush=True)

    def _summary(self) -> str:
        frames = f"; {sync_summary(self.sync_result())}" if self._sync else ""
        return f"{self.result()}{frames}"

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int | None:
        if outputs and len(outputs[0]) < _COPIES and self._pairing and not self._bits_given:
            # With port 1 drained, a call has room for one float. Spread port 0 over enough calls.
            inputs = [inputs[0][: -(-len(inputs[0]) // _COPIES)], inputs[1]]
        done = self._take(inputs)
        self._ended_run = done is None
        if 0 < self._report_interval <= time.monotonic() - self._reported_at:
            self._reported_at = time.monotonic()
            print(f"so far: {self._summary()}", file=sys.stderr, flush=True)
        if not outputs:
            return done
        count = self.result()
        if count.bits not in (0, self._bits_given):
            copies = outputs[0][:_COPIES]
            copies[:] = count.ber
            if len(copies) == _COPIES:  # or else the next call gives it again
                self._bits_given = count.bits
            self.gateway.produce(0, len(copies))  # a WORK_DONE return would lose them
        return None if done is None else 0

    def _take(self, inputs: list[np.ndarray]) -> int | None:
        if not (self._pairing or self._knows_stream):
            self._knows_stream = bool(len(inputs[0]))
            if frame_pairing.is_ofdm(self.gateway, len(inputs[1])):
                self._begin_pairing()
        if self._pairing:
            self._items_done = self.gateway.nitems_read(0)
            self._watch_csi(len(inputs[0]))
            return 0 if self._count_frames(self._pairing.take(*inputs)) else None
        if self._reads_ahead:
            self._read_ahead(*inputs)
        if not len(inputs[0]):
            return 0
        if self._backlog:
            inputs = [inputs[0], self._backlog.oldest]
        elif self._run_began and frame_pairing.needs_sync(self.gateway):
            raise InputError(frame_pairing.NEEDS_SYNC)
        return super()._work(inputs, [])

    def _read_ahead(self, decided: np.ndarray, sent: np.ndarray) -> None:
        self._reads_ahead = not frame_pairing.has_frames(self.gateway, len(sent))
        if self._reads_ahead and not len(decided):
            self._backlog.take(sent)
        has_room = self._reads_ahead and not self._backlog.full
        self._set_forecast(frame_pairing.forecast if has_room else Block.forecast)

    def _first_item_on(self, number: int) -> int:
        return self._backlog.first_item if number else super()._first_item_on(number)

    def _fetch_tags(self, number: int, rows: int) -> list[Any]:
        if number and self._backlog:
            return self._backlog.tags(rows)
        return super()._fetch_tags(number, rows)

    def _watch_csi(self, rows: int) -> None:
        """Finds whether all frames share one channel. It stops reading tags at the first change."""
        if self._csi_changed:
            return
        for tag in self.gateway.get_tags_in_window(0, 0, rows, pmts.SYMBOLS["csi"]):
            if self._first_csi is None:
                self._first_csi = tag.value
            elif not pmt.equal(tag.value, self._first_csi):
                self._csi_changed = True
                return

    def _count_frames(self, scores: Iterable[Score]) -> bool:
        """False once a target is reached."""
        assert self._pairing
        for score in scores:
            if not score.received and not self._sync:
                if score.false:
                    raise InputError(
                        "the inputs are misaligned; remove whatever delays or drops items on one"
                    )
                continue  # the detector passed over it for want of a link, and has said so
            with self._counting:
                if self._pairing.restarts_at(score):
                    self.reset()
                if self._target_reached():
                    return False
                self._counter.add(score.wrong, [(self._counter.sums.frames, len(score.wrong))])
                for name, value in score.figures.items():
                    self._sync_figures[name] += value
            self._publish()
        return True

    def _publish(self) -> None:
        if self._is_connected(_PORT):
            figures = self.result().as_dict() | (self.sync_result() if self._sync else {})
            self.message_port_pub(_PORT, pmt.to_pmt(figures))

    def _take_input(self, done: int) -> None:
        self.gateway.consume(0, done)
        if self._gap_on_port_0_only:
            return
        if self._backlog:
            self._backlog.drop(done)
        else:
            self.gateway.consume(1, done)

    def _process(self, chunk: PortChunk) -> int:
        # Your own symbols, which have no frame tags, lack the gaps that mimo_channel put in.
        gaps = [] if chunk.port_segments[1][-1].framed else [x for x in chunk.segments if x.idle]
        self._gap_on_port_0_only = bool(gaps) and gaps[0].start == 0
        if self._gap_on_port_0_only:
            return gaps[0].stop
        if gaps:
            chunk = chunk.before(
                gaps[0].start, sum(x.start < gaps[0].start for x in chunk.segments)
            )
        framed = [each for each in chunk.port_segments if each[-1].framed]
        segments = _without_skipped((framed or chunk.port_segments)[0], chunk.segments)
        if not segments:
            return chunk.rows
        wrong = self._wrong_bits(chunk, segments)
        with self._counting:
            done = self._count(wrong, segments)
            self._watch_csi(done)
        if self._run_began and not done:
            self._report(
                RestartedFlowgraph(
                    "its target was reached in an earlier run, so this run adds nothing; "
                    "call reset(), or rewind() on the source",
                    reason="target reached",
                )
            )
        self._run_began = False
        if done:
            self._publish()
        return done

    def _wrong_bits(self, chunk: PortChunk, segments: Sequence[Segment]) -> np.ndarray:
        for segment in (segment for each in chunk.port_segments for segment in each):
            try:
                check_order(segment.tags, self._qam.order)
            except InputError as error:
                raise ItemError(segment.start, str(error)) from None
        decided, sent = chunk.inputs[0], chunk.inputs[1].copy()
        uncounted = 0
        for segment in segments:
            sent[uncounted : segment.first_data_row] = self._qam.points[0]
            uncounted = segment.stop
        sent[uncounted:] = self._qam.points[0]
        checks.finite("the decision on port 0", decided)
        checks.finite("the sent symbol on port 1", sent)
        try:
            self._qam.check_points("port 1", sent)
        except ItemError as error:
            hint = ", and check that the inputs are not swapped or misaligned"
            raise ItemError(error.row, error.cause + hint) from None
        return wrong_bits(self._qam, decided, sent)

    def _count(self, wrong: np.ndarray, segments: Sequence[Segment]) -> int:
        rewound = segments[-1].tags.get("rewound") != self._rewound
        if not (self._target_errors or self._max_bits or self._restart_on_change or rewound):
            self._add(wrong, segments)
            return len(wrong)
        for segment in segments:
            if segment.tags.get("rewound") != self._rewound:
                self._rewound = segment.tags.get("rewound")
                self.reset()
            if self._restart_on_change and segment.tags.get("settings_revision") != self._revision:
                self._revision = segment.tags.get("settings_revision")
                self.reset()
            if segment.takes_changes and self._target_reached():
                return segment.start
            self._add(wrong, [segment])
        return len(wrong)

    def _add(self, wrong: np.ndarray, segments: Sequence[Segment]) -> None:
        data = [wrong[segment.first_data_row : segment.stop] for segment in segments]
        lengths = [(segment.frame, len(rows)) for segment, rows in zip(segments, data, strict=True)]
        self._counter.add(np.concatenate(data), lengths)

    def _target_reached(self) -> bool:
        sums = self._counter.sums
        return 0 < self._target_errors <= sums.e or 0 < self._max_bits <= sums.b


def _without_skipped(segments: Sequence[Segment], decided: Sequence[Segment]) -> Sequence[Segment]:
    """The parts of `segments` that the detector did not pass over for want of a link."""
    for gap in (each for each in decided if each.tags.get("skipped")):
        before = [x._replace(stop=min(x.stop, gap.start)) for x in segments if x.start < gap.start]
        after = [
            x._replace(
                start=max(x.start, gap.stop), position=x.position + max(0, gap.stop - x.start)
            )
            for x in segments
            if x.stop > gap.stop
        ]
        segments = before + after
    return segments
