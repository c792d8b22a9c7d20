"""The base of every block, where the traps of GNU Radio's Python blocks are solved once."""

import contextlib
import functools
import math
import mmap
import time
import traceback
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from gnuradio import gr

from ...diagnostics import RestartedFlowgraph, once_each
from ...streams.segments import FRAME_KEYS, Decoders, Segment, check_aligned, cut, last_before
from ...support import blas
from ...support.checks import InputError, ItemError
from . import failures, ownership, pmts

# Default buffers give work() about a dozen items, and the calls' overhead swamps the detection.
_BUFFER_BYTES = 2**25
# A flowgraph stops only between calls, so chunks are sized to take about this long.
_WORK_SECONDS = 0.1
_DONE = -1  # gr.WORK_DONE is an enum that the gateway cannot return


class PortTags(NamedTuple):
    """The tags on a port's rows."""

    tags: list[Any]
    keys: list[Any]  # each tag's, or None unless it is one of the link's


def port(length: int, dtype: type = np.complex64) -> np.dtype:
    """A vector port. With the shape as a tuple, items are 2-D even when `length` is 1."""
    return np.dtype((dtype, (length,)))


class PortChunk(NamedTuple):
    """The items of one call, and the tags to add to the outputs."""

    rows: int
    inputs: list[np.ndarray]
    outputs: list[np.ndarray]
    port_segments: list[list[Segment]]
    incoming: list[Any]  # port 0's tags, to be passed on
    outgoing: list[tuple[int, int, Any, Any, Any]]  # port, row, then as PMTs: key, value, srcid

    @property
    def segments(self) -> list[Segment]:
        return self.port_segments[0]

    def tag(
        self, row: int, values: dict[str, Any], output: int = 0, srcid: Any = pmt.PMT_F
    ) -> None:
        """`values` are PMTs, from `pmts.encode`."""
        for key, value in values.items():
            self.outgoing.append((output, row, pmts.SYMBOLS[key], value, srcid))

    def before(self, row: int, num_segments: int) -> "PortChunk":
        """The rows of port 0's first segments, which end at `row`. The lists of tags are shared."""
        return self._replace(
            rows=row,
            inputs=[x[:row] for x in self.inputs],
            outputs=[x[:row] for x in self.outputs],
            port_segments=[self.segments[:num_segments]],
        )

    def tag_rewind(self) -> None:
        """Tells the blocks downstream that the stream begins again with this chunk."""
        rewound = pmts.new_revision("rewound")
        for output in range(len(self.outputs)):
            self.tag(0, rewound, output)


class Block(gr.basic_block):
    """One item out for one item in. Port 0's tags leave by every output, once, at their offsets."""

    _reads = FRAME_KEYS  # the tags that `Segment.tags` gets from port 0
    _second_port_reads = FRAME_KEYS
    _required_outputs = 1  # the rest may be left unconnected
    # The sent symbols wait in one buffer while the samples pass through several.
    _most_buffer_items = 2**16

    def __init__(self, name: str, inputs: Sequence[np.dtype], outputs: Sequence[np.dtype]) -> None:
        out_sig = gr.py_io_signature(
            min(self._required_outputs, len(outputs)), len(outputs), outputs
        )
        super().__init__(name=name, in_sig=list(inputs), out_sig=out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for number, item in enumerate(outputs):
            self.set_min_output_buffer(number, _buffer_items(item, self._most_buffer_items))
        self._drops: frozenset[str] = frozenset()  # incoming tags that this block replaces
        self._keeps_incoming = bool(outputs)  # whether `PortChunk.incoming` is filled
        self._num_outputs = len(outputs)
        self._last = [Segment() for _ in inputs]
        self._items_done = 0
        self._most_rows, self._work_seconds = 1, _WORK_SECONDS
        self._error: failures.BlockError | None = None
        self._ended_run = False  # as a sink does at its target
        block: Any = weakref.proxy(self)  # a cycle would keep the block's buffers alive
        self._report = once_each(functools.partial(Block._label, block))
        self._while_running = contextlib.ExitStack()

    def _process(self, chunk: PortChunk) -> int:
        """Handles the chunk and returns its rows; fewer at the end of the stream, and then 0.

        An ItemError must leave the block as it was: the rows before it are then offered alone.
        """
        return chunk.rows

    def _open(self) -> None:
        """Called on start, and again by unlock(), which drops the items and tags in flight."""

    def _close(self) -> None:
        """Called on stop, which lock() and unlock() do too."""

    def _decoding(self, tags: list[Any]) -> tuple[Iterable[Any], Decoders]:
        """Each tag's raw value, and the decoders that turn those into `Segment.tags`."""
        return (tag.value for tag in tags), pmts.DECODERS

    @property
    def error(self) -> failures.BlockError | None:
        """What ended this block, if anything. Reading it counts as having dealt with it."""
        if self._error:
            failures.mark_seen(self._error)
        return self._error

    def to_basic_block(self) -> Any:
        ownership.adopt(self)
        return super().to_basic_block()

    def start(self) -> bool:
        self._ended_run = False
        self._while_running.enter_context(blas.single_threaded_blas())
        if earlier := self.error:  # a second run must not look like a success
            self._error = failures.BlockError(*earlier.args)
            self._announce_error()
        else:
            self._guarded(self._open)
        return True

    def stop(self) -> bool:
        self._guarded(self._close)
        self._guarded(self._restore_buffer_limits)
        self._while_running.close()
        return True

    def _restore_buffer_limits(self) -> None:
        """Before 3.10.7 a start sets each buffer's maximum, and the next then ignores our minimum.

        A maximum below the minimum is the user's own.
        """
        for number in range(self._num_outputs):
            if self.max_output_buffer(number) >= self.min_output_buffer(number):
                self.set_max_output_buffer(number, -1)

    @staticmethod
    @functools.lru_cache(maxsize=1024)
    def forecast(noutput_items: int, ninputs: int) -> list[int]:
        """Any input will do. For a sync block GNU Radio halves its request until it fits."""
        return [1] * ninputs

    # A starved block is asked a dozen times on each waking, each time in a new thread state, whose
    # first Python frame maps and unmaps memory. Answers straight from the cache need no frame.
    handle_forecast = forecast

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._error:
            return _DONE
        produced = self._guarded(self._work, input_items, output_items)
        return _DONE if produced is None else produced

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int | None:
        """The number of items given, or None to end the stream."""
        return self._consume(inputs, outputs) or None

    def _consume(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        users_limit = self.gateway.max_noutput_items() or self._most_rows  # a sink is offered more
        rows = min(self._most_rows, users_limit, *map(len, inputs + outputs))
        began = time.perf_counter()
        done = self._process_good_rows(inputs, outputs, rows)
        self._resize_chunks(rows, time.perf_counter() - began)
        self._items_done += done
        self._take_input(done)
        return done

    def _take_input(self, done: int) -> None:
        self.gateway.consume_each(done)

    def _resize_chunks(self, rows: int, seconds: float) -> None:
        if rows == 1:  # allow for a call's fixed cost, such as ML's table, or chunks never grow
            self._work_seconds = max(_WORK_SECONDS, 3 * seconds)
        if rows == self._most_rows or seconds > 2 * self._work_seconds:
            self._most_rows = max(1, int(rows * min(8, self._work_seconds / (seconds + 1e-9))))

    def _guarded(self, action: Any, *arguments: Any) -> Any:
        """An exception that reached GNU Radio would hang the flowgraph."""
        try:
            return action(*arguments)
        except InputError as error:
            cause = error.cause if isinstance(error, ItemError) else str(error)
        except BaseException as error:
            traceback.print_exc()
            cause = f"{type(error).__name__}: {error}"
        # Only the text is kept: a traceback would hold views of buffers that are about to be freed.
        if not self._error:
            self._error = failures.BlockError(self._label(), self._items_done, cause)
            self._announce_error()
        return None

    def _announce_error(self) -> None:
        assert self._error
        failures.report(self._error, ownership.flowgraph_of(self))

    def _is_connected(self, message_port: Any) -> bool:
        return not pmt.is_null(self.message_subscribers(message_port))

    def _label(self) -> str:
        named = self.alias() != self.symbol_name()
        return f"{self.name()} {self.alias()!r}" if named else self.name()

    def _warn_if_restarted(self) -> None:
        if self._items_done:
            self._report(
                RestartedFlowgraph(
                    "GNU Radio drops the items and tags in flight when a flowgraph restarts, so "
                    "frames may now be misaligned; use setters in place of lock() and unlock()",
                    reason="misaligned",
                )
            )

    def _process_good_rows(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], rows: int
    ) -> int:
        """Everything ahead of a bad item goes through. The next call fails on that item."""
        while True:
            try:
                return self._process_rows(inputs, outputs, rows)
            except ItemError as error:
                if not 0 < error.row < rows:
                    raise
                rows = error.row

    def _process_rows(self, inputs: list[np.ndarray], outputs: list[np.ndarray], rows: int) -> int:
        segments, incoming = [], []
        if inputs:
            found = self._tags_on(0, rows)
            segments.append(self._segments_on(0, found, rows))
            incoming = self._passing(found)
        if len(inputs) == 2:
            segments.append(self._aligned_segments(segments[0], rows))
        chunk = PortChunk(
            rows, [x[:rows] for x in inputs], [x[:rows] for x in outputs], segments, incoming, []
        )
        done = self._process(chunk)
        if done:
            self._last = [last_before(each, done) for each in segments]
        for number in range(len(outputs)):
            self._emit_tags(number, chunk, done)
        return done

    def _passing(self, found: PortTags) -> list[Any]:
        if not self._keeps_incoming:
            return []
        if self._drops.isdisjoint(found.keys):
            return found.tags
        return [tag for tag, key in zip(*found, strict=True) if key not in self._drops]

    def _aligned_segments(self, first: list[Segment], rows: int) -> list[Segment]:
        """Port 1's, given port 0's segments."""
        segments = self._segments_on(1, self._tags_on(1, rows), rows)
        check_aligned(first, segments)
        return segments

    def _first_item_on(self, number: int) -> int:
        return self.gateway.nitems_read(number)

    def _fetch_tags(self, number: int, rows: int) -> list[Any]:
        """All at once, since GNU Radio copies them all to find those of any one key."""
        return self.gateway.get_tags_in_window(number, 0, rows)

    def _tags_on(self, number: int, rows: int) -> PortTags:
        tags = self._fetch_tags(number, rows)
        return PortTags(tags, [pmts.NAMES.get(tag.key) for tag in tags])

    def _segments_on(self, number: int, found: PortTags, rows: int) -> list[Segment]:
        read = self._second_port_reads if number else self._reads
        tags = [tag for tag, key in zip(*found, strict=True) if key in read]
        keys = [key for key in found.keys if key in read]
        first = self._first_item_on(number)
        places = [tag.offset - first for tag in tags]
        values, decoders = self._decoding(tags)
        return cut(self._last[number], zip(places, keys, values, strict=True), rows, decoders)

    def _emit_tags(self, number: int, chunk: PortChunk, done: int) -> None:
        add, first = self.gateway.add_item_tag, self.gateway.nitems_written(number)
        shift = first - self.gateway.nitems_read(0) if chunk.incoming else 0  # 0 unless rewired
        if not shift and done == chunk.rows:
            for tag in chunk.incoming:
                add(number, tag)
        else:
            for tag in chunk.incoming:
                if tag.offset + shift < first + done:
                    add(number, tag.offset + shift, tag.key, tag.value, tag.srcid)
        for output, row, key, value, srcid in chunk.outgoing:
            if output == number:
                add(number, first + row, key, value, srcid)


def _buffer_items(item: np.dtype, most: int) -> int:
    """In whole memory pages, or GNU Radio rounds up with a warning."""
    granule = mmap.PAGESIZE // math.gcd(item.itemsize, mmap.PAGESIZE)
    items = min(max(_BUFFER_BYTES // item.itemsize, 16), most)
    return -(-items // granule) * granule
