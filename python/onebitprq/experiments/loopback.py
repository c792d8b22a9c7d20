"""The whole link as one flowgraph, from source to BER sink."""

from collections.abc import Mapping
from typing import Any

from gnuradio import gr

from ..blocks.ber_sink import ber_sink
from ..blocks.bnd_equalizer import bnd_equalizer
from ..blocks.channel_estimator import channel_estimator
from ..blocks.mimo_detector import mimo_detector
from ..blocks.ncd_decider import ncd_decider
from ..blocks.prq_comparator_bank import prq_comparator_bank
from ..blocks.rayleigh_source import rayleigh_source
from ..blocks.uplink_receiver import uplink_receiver
from ..detectors.detector import Detector
from ..detectors.table import FIRST_STAGES, SECOND_STAGES
from ..formats.ofdm import Ofdm, waveform_of

_SHARED_OPTIONS = ("backend", "num_threads")


class Loopback(gr.top_block):
    """`source` and `comparators` are the further arguments of those blocks.

    With `receiver`, the further arguments of `uplink_receiver`, that block does the detecting.
    `channel_power` is what the channel estimator expects of E|h|².
    """

    def __init__(
        self,
        num_antennas: int,
        num_users: int,
        order: int,
        source: Mapping[str, Any],
        comparators: Mapping[str, Any],
        detector: str = "bnd+ncd",
        options: Mapping[str, Any] | None = None,
        receiver: Mapping[str, Any] | None = None,
        channel_power: float = 1.0,
    ) -> None:
        options = options or {}
        super().__init__("onebitprq")
        sizes: dict[str, Any] = {"num_antennas": num_antennas, "num_users": num_users}
        ofdm, backend = source.get("ofdm"), options.get("backend", "auto")
        self.source = rayleigh_source(**sizes, order=order, backend=backend, **source)
        self.sink = ber_sink(num_users=num_users, order=order, sync=receiver is not None)
        samples: Any = prq_comparator_bank(**sizes, backend=backend, **comparators)
        self.connect(self.source, samples)
        self.connect((self.source, 1), (self.sink, 1))
        if receiver is not None:
            shared = {k: v for k, v in options.items() if k in _SHARED_OPTIONS}
            found = uplink_receiver(**sizes, order=order, ofdm=ofdm, **receiver, **shared)
            self.connect(samples, found, self.sink)
            return
        if (bits := comparators.get("adc_bits", 1)) != 1 or ofdm:  # fail before the run starts
            system = num_antennas, num_users, order, options, waveform_of(ofdm)
            Detector.named(detector, *system).check_adc_bits(bits)
        if source.get("num_pilots"):
            estimator = channel_estimator(
                **sizes,
                channel_power=channel_power,
                backend=backend,
                ofdm=ofdm,
            )
            self.connect(samples, estimator)
            samples = estimator
        self._connect_detector(samples, {**sizes, "order": order}, detector, options, ofdm)

    def _connect_detector(
        self,
        samples: Any,
        system: dict[str, Any],
        detector: str,
        options: Mapping[str, Any],
        ofdm: Ofdm | None,
    ) -> None:
        def among(names: tuple[str, ...]) -> dict[str, Any]:
            return {k: v for k, v in options.items() if k in (*names, *_SHARED_OPTIONS)}

        if detector != "bnd+ncd":
            whole = mimo_detector(**system, detector=detector, ofdm=ofdm, **options)
            self.connect(samples, whole, self.sink)
            return
        equalizer = bnd_equalizer(**system, **among(FIRST_STAGES["bnd"].options))
        decider = ncd_decider(**system, **among(SECOND_STAGES["ncd"].options))
        self.connect(samples, equalizer, (decider, 1))
        self.connect(samples, decider, self.sink)
