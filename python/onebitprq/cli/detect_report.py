"""What `onebitprq detect` says of a run, as lines of text or as the figures of --json."""

import abc
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

from ..analysis.errors import ErrorCounter
from ..diagnostics import SkippedItems, warn
from ..diagnostics.prefixes import PrefixCheck
from ..estimators.noise import NoiseEstimate
from ..files.source import Source
from ..link.qam import qam_of
from ..packets.reassembly import Packet
from ..receivers.interface import ReceivedFrame
from ..receivers.scorer import SentFrame, score
from ..support import checks
from ..support.checks import InputError, ItemError
from ..support.wording import counted
from . import flags


class RunSummary(abc.ABC):
    """Give it each frame with `add`, and then call `finish`. `name` is that of the receiver."""

    progress_unit = "vectors"
    new_packets: Sequence[Packet] = ()  # those that the latest frame completed

    def __init__(self, source: Source, name: str, most_vectors: int) -> None:
        self._source, self.name, self.most_vectors = source, name, most_vectors
        self._qam, self._vectors, self._complete = qam_of(source.order), 0, False
        self._began: float = time.perf_counter()

    @property
    @abc.abstractmethod
    def has_scores(self) -> bool:
        """False if there are decisions and no BER, so that only --out has a result."""

    @abc.abstractmethod
    def lines(self) -> Iterator[str]: ...

    def add(self, frame: ReceivedFrame) -> None:
        self._vectors += len(frame.symbols)

    def finish(self, complete: bool) -> None:
        """Gives the last warnings. A run that Ctrl-C stopped is not `complete`."""
        self._complete = complete
        if rows := self._source.nan_rows:
            warn(SkippedItems(f"skipped {counted(rows, 'row')} of NaN", items=rows))

    def figures(self) -> dict[str, Any]:
        return {
            "bit_errors": None,
            "ber": None,
            "bits": self._bits,
            "vectors": self._vectors,
            "skipped_rows": self._source.nan_rows + self._source.rows_before_first_frame,
            **self._source.resolution.settings,
            "vectors_per_second": self._vectors / (time.perf_counter() - self._began),
            "complete": self._complete,
        }

    @property
    def _bits(self) -> int:
        return self._vectors * self._source.num_users * self._qam.bits_per_symbol

    def _title(self, *counts: str) -> str:
        source = self._source
        system = f"{source.num_antennas}×{source.num_users} {source.order}-QAM"
        system += " OFDM" if source.ofdm else ""
        system += flags.adc_words(source.resolution.bits, source.resolution.step)
        counts += counted(self._vectors, "vector"), counted(self._bits, "bit")
        return f"{system}, {self.name}: {', '.join(counts)}"


class AlignedSummary(RunSummary):
    """For frames that lie where the file says."""

    def __init__(self, source: Source, name: str) -> None:
        super().__init__(source, name, source.num_rows)
        self.noise: NoiseEstimate | None = None  # if N0 had to be estimated
        self._counter = ErrorCounter(source.num_users, self._qam.bits_per_symbol)
        self._prefixes = PrefixCheck(warn) if source.may_be_ofdm else None

    @property
    def has_scores(self) -> bool:
        return bool(self._counter.count().bits)

    def add(self, frame: ReceivedFrame) -> None:
        super().add(frame)
        if self._source.sent:
            wrong = score(self._qam, self._sent_in(frame.data_items), frame).wrong
            self._counter.add(wrong, [(frame.number, len(wrong))])
        if self._prefixes:
            self._prefixes.take(frame.symbols)

    def finish(self, complete: bool) -> None:
        if self._prefixes:
            self._prefixes.finish()
        super().finish(complete)

    def figures(self) -> dict[str, Any]:
        figures, count = super().figures(), self._counter.count(self._source.has_fixed_channel)
        if count.bits:
            figures |= count.as_dict()
        if noise := self.noise:
            figures["estimated_noise_var"] = noise.noise_var
            figures["noise_var_bound"] = noise.bound
            figures["noise_var_error_db"] = noise.error_db if noise.error_db < math.inf else None
        return figures

    def lines(self) -> Iterator[str]:
        yield self._title()
        if self.noise:
            found = "guessed" if self.noise.bound else "estimated"
            yield f"N0 is not given; {found} {self.noise.noise_var:.3g}"
        if self.has_scores:
            yield str(self._counter.count(self._source.has_fixed_channel))

    def _sent_in(self, items: range) -> SentFrame:
        symbols, waveform = self._source.symbols_sent_in(items), self._source.waveform
        try:
            checks.finite("sent", symbols)
            self._qam.check_points("sent", symbols)
        except ItemError as error:
            item = items.start + error.row // waveform.period_symbols * waveform.period_len
            raise InputError(f"item {item}: {error.cause}") from None
        return SentFrame(items.start, items.stop, symbols.astype(complex))
