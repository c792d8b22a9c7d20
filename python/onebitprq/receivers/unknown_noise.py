"""Gives a stream that does not say N0 an estimate of it, for the receivers that are told it."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..detectors.detector import Detector
from ..diagnostics import warn
from ..diagnostics.fit import FitCheck
from ..estimators.channel import ChannelEstimator
from ..estimators.noise import NoiseEstimate, estimate_noise, preamble_problems
from ..estimators.posterior import Problems
from ..estimators.tone_posterior import solver_for
from ..formats.waveform import SYMBOL_RATE
from ..streams.chunks import Chunk
from ..streams.link_tags import adc_in, link_in, pilots_in, thresholds_in
from ..streams.segments import Segment
from ..support.checks import InputError

# N0 is estimated from this many samples, of at most so many segments. More cost time, and add
# little.
_WANTED_SAMPLES, _MOST_SEGMENTS = 2**17, 256
_MOST_HELD_SAMPLES = 2**22  # N0 is estimated within so many of the start; more cost memory
_CHEAP_UNKNOWNS = 32  # with more taps to estimate, fewer samples are taken


def with_estimated_noise(
    chunks: Iterator[Chunk], detector: Detector, estimator: ChannelEstimator | None
) -> tuple[NoiseEstimate, Iterator[Chunk]]:
    """From the first pilots if there is an `estimator`, and otherwise from the data and its csi."""
    held: list[Chunk] = []
    for chunk in chunks:
        held.append(chunk)
        if sum(each.samples.size for each in held) > _MOST_HELD_SAMPLES:
            break
    problems, backend = _first_problems(held, detector, estimator), detector.options.backend
    waveform = SYMBOL_RATE if estimator else detector.waveform
    noise = estimate_noise(problems, solver_for(waveform, backend))
    total = noise.noise_var
    if not estimator:  # the fit includes the CSI error's power, which the detector adds again
        entries = problems[0].matrix.size // detector.num_antennas
        error = entries * held[-1].segments[-1].tags.get("csi_error_var", 0)
        noise = noise._replace(noise_var=max(total - error, total / 100))
    noise.warn_of_doubts()
    if not estimator:
        FitCheck(backend, waveform, warn).check_fitted_noise(problems[0], total)

    def tagged(chunk: Chunk) -> Chunk:
        told = {"noise_var": noise.noise_var}
        return chunk._replace(
            segments=[x._replace(tags={**told, **x.tags}) for x in chunk.segments]
        )

    return noise, map(tagged, itertools.chain(held, chunks))


def _first_problems(
    chunks: list[Chunk], detector: Detector, estimator: ChannelEstimator | None
) -> list[Problems]:
    problems, wanted = [], _WANTED_SAMPLES
    for item, segment, samples in _joined_segments(chunks):
        rows, cost = wanted // detector.num_antennas + 1, 1
        try:
            if estimator:
                found, cost = _in_pilots(segment, samples, rows, detector, estimator)
            else:
                found = _in_data(segment, samples, rows, detector)
        except InputError as error:
            raise InputError(f"item {item}: {error}") from None
        if found and found.samples.size:
            problems.append(found)
            wanted -= found.samples.size * cost
        if wanted <= 0 or len(problems) == _MOST_SEGMENTS:
            break
    if not problems:
        raise InputError("too few samples to estimate the noise; give --noise-var or --snr")
    return problems


def _joined_segments(chunks: list[Chunk]) -> Iterator[tuple[int, Segment, np.ndarray]]:
    """Each one's first item and samples, as if the chunks had been one."""
    parts = ((x.first_item + s.start, s, x.samples[s.rows]) for x in chunks for s in x.segments)
    for _, group in itertools.groupby(parts, lambda x: (x[1].frame, x[1].idle, id(x[1].tags))):
        items, segments, samples = zip(*group, strict=True)
        joined = np.concatenate(samples)
        yield items[0], segments[0]._replace(start=0, stop=len(joined)), joined


def _in_pilots(
    segment: Segment,
    samples: np.ndarray,
    rows: int,
    detector: Detector,
    estimator: ChannelEstimator,
) -> tuple[Problems | None, int]:
    """The pilots' estimation problem, and the work for each sample, where narrowband's is 1."""
    if segment.idle or not (count := segment.first_data_row):
        return None, 1
    pilots = pilots_in(segment.tags, detector.num_users)[segment.position :][:count]
    tau = thresholds_in(segment.tags, detector.num_antennas)[:, None]
    scaled = pilots * estimator.channel_power**0.5
    found = Problems(samples[:count].T, scaled, tau, 0, adc_in(segment.tags))
    if not detector.waveform.has_multipath:
        return found, 1
    found = preamble_problems(found, detector.waveform, detector.options.backend)
    cost = 1 + (found.matrix.shape[1] // _CHEAP_UNKNOWNS) ** 2
    some = slice(max(rows * detector.num_antennas // (count * cost), 4))
    return found._replace(samples=found.samples[some], thresholds=found.thresholds[some]), cost


def _in_data(
    segment: Segment, samples: np.ndarray, rows: int, detector: Detector
) -> Problems | None:
    waveform, first, tags = detector.waveform, segment.first_data_row, segment.tags
    first += -(segment.position + first - tags.get("num_pilots", 0)) % waveform.period_len
    data = samples[first : first + waveform.rounded_up(rows)]
    if not len(data := data[: len(data) - len(data) % waveform.period_len]):
        return None  # the csi may come with the first data
    link = link_in({**tags, "noise_var": 1}, detector.num_antennas, detector.num_users)
    return Problems(waveform.by_period(data), link.csi, link.thresholds, 0, adc_in(tags))
