"""What is guessed about a file or a radio's clock is said."""

from pathlib import Path

import numpy as np
import pytest

from onebitprq.diagnostics import FileAssumption
from onebitprq.files.adc_resolution import find_resolution
from onebitprq.files.atomic_write import replace_file
from onebitprq.files.channel_axes import as_impulse_responses
from onebitprq.formats.ofdm import Ofdm
from onebitprq.streams.clock import SampleClock, Time
from support import normal

pytestmark = pytest.mark.filterwarnings("error")


def test_times_rounded_to_a_microsecond_show_only_true_losses():
    rate, items = 30.72e6, range(0, 100_000, 1000)
    times = [(x, Time(5, round((x + 100 * (x >= 50_000)) / rate, 6))) for x in items]
    assert SampleClock().gaps([*times, (0, rate)]) == [50_000]


def test_times_without_a_rate_are_said_once():
    said = []
    SampleClock(said.append).gaps((1000 * x, Time(x, 0.0)) for x in range(5))
    assert ["no rx_rate" in str(each) for each in said] == [True]


def test_taps_of_even_power_are_said_unless_the_axes_are_stated():
    values, grid = normal(np.random.default_rng(0), 3, 1, 8, 2, 1, 1, 12), Ofdm(64, 16)
    with pytest.warns(FileAssumption, match="even power.*--channel-axes daut"):
        as_impulse_responses("h", values, 8, 2, None, ofdm=grid)
    as_impulse_responses("h", values, 8, 2, "daut", ofdm=grid)


def test_a_burst_that_is_taken_for_a_transient_is_said():
    samples = normal(np.random.default_rng(0), 4000, 4)
    samples[800:1200] *= 10
    with pytest.warns(FileAssumption, match="400 loud rows"):
        find_resolution("x", {}, {"adc_bits": 2}, lambda: samples)


def test_another_writers_draft_is_left_alone():
    Path(".a.part").write_text("theirs")
    replace_file(Path("a"), "ours")
    assert (Path("a").read_text(), Path(".a.part").read_text()) == ("ours", "theirs")
