"""5G's slots: the waveform against the standard's own equations, and decoding from signs."""

import hashlib

import numpy as np
import pytest

import onebitprq as ob
from air import gaussian, through
from onebitprq.link.multipath import convolved

pytestmark = pytest.mark.filterwarnings("error")


def random_payloads(form, slots):
    return np.random.default_rng(0).integers(2, size=(slots, form.num_users, form.payload_bits))


def prefixes(form):
    lengths = np.full(14, 144 * form.fft_len // 2048)
    longer, extra = ([0, 7], 16) if form.subcarrier_spacing == 15e3 else ([0], 32)
    lengths[longer] += extra * form.fft_len // 2048
    return lengths


def grids_of(form, samples):
    """(slots, 14, subcarriers, K)."""
    ends, size = np.cumsum(prefixes(form) + form.fft_len), form.fft_len
    tones = np.fft.fft([samples[:, end - size : end] for end in ends], axis=2, norm="ortho")
    return tones[:, :, np.arange(-6 * form.num_prbs, 6 * form.num_prbs)].swapaxes(0, 1)


@pytest.mark.parametrize("spacing", [15e3, 30e3])
def test_the_samples_are_those_of_the_standards_sum(spacing):
    """TS 38.211 §5.3.1 and §5.4, on the grid that a carrier frequency of 0 gives."""
    settings = {"subcarrier_spacing": spacing, "first_slot": 9, "additional_dmrs": 2}
    plain, form = (ob.Pusch(3, 4, 128, 9, **settings, carrier_frequency=x) for x in (0, 3.50012e9))
    payloads = random_payloads(form, 3)
    grids, rate, samples = grids_of(plain, plain.modulate(payloads)), 128 * spacing, []
    for slot, grid in enumerate(grids):
        start = (9 + slot) % (spacing // 15e3) * form.frame_len
        for prefix, values in zip(prefixes(form), grid, strict=True):
            waves = np.exp(2j * np.pi * np.outer(np.arange(-prefix, 128), np.arange(-24, 24)) / 128)
            phase = np.exp(-2j * np.pi * 3.50012e9 * (start + prefix) / rate)
            samples.append(waves @ values * phase / np.sqrt(128))
            start += prefix + 128
    np.testing.assert_allclose(
        form.modulate(payloads).reshape(-1, 3), np.vstack(samples), atol=1e-6
    )


@pytest.mark.parametrize(
    ("form", "digest"),
    [
        (ob.Pusch(4, 12, 256, 20, first_slot=19), "9ed7e024f9e4"),
        (ob.Pusch(7, 5, 128, 25, 2, 15e3, 1, 301, range(900, 907), 3), "9ef8b963f693"),
    ],
)
def test_the_grids_are_those_that_were_checked_against_sionna(form, digest):
    payloads = np.arange(2 * form.num_users * form.payload_bits) ** 2 % 7 % 2
    grids = grids_of(form, form.modulate(payloads.reshape(2, form.num_users, -1)))
    rounded = np.rint(30 * np.ascontiguousarray(grids).view(float) + 0.01).astype(np.int8)
    assert hashlib.sha256(rounded).hexdigest()[:12] == digest


def received(form, antennas, snr_db, bits=1, gains=1, slots=2):
    """Each user has four taps, up to half a prefix late, and is up to 350 Hz off."""
    rng, payloads, users = np.random.default_rng(1), random_payloads(form, slots), form.num_users
    x = form.modulate(payloads).reshape(-1, users) * gains
    offsets = np.linspace(-350, 350, users) / (form.fft_len * form.subcarrier_spacing)
    taps = np.zeros((form.ofdm.cp_len, antennas, users), complex)
    for user, delay in enumerate(np.linspace(0, form.ofdm.cp_len // 2, users, dtype=int)):
        taps[delay : delay + 4, :, user] = gaussian(rng, 4, antennas, variance=0.25)
    y = through(taps, x * np.exp(2j * np.pi * np.arange(len(x))[:, None] * offsets))
    y += gaussian(rng, *y.shape, variance=10 ** (-snr_db / 10))
    r = ob.quantize(y, gaussian(rng, antennas, variance=0.03), bits, 1 if bits == 2 else None)
    return payloads, ob.receive(r, frame_format=form, adc_bits=bits)


@pytest.mark.parametrize(
    ("form", "antennas", "bits"),
    [
        (ob.Pusch(4, 12, 256, 20, first_slot=19), 16, 1),
        (ob.Pusch(8, 8, 128, 9, 2, 15e3, first_slot=9, carrier_frequency=3.5001e9), 32, 2),
        (ob.Pusch(2, 6, 128, 20, additional_dmrs=0), 32, np.inf),
        (ob.Pusch(2, 1, 128, 3, additional_dmrs=3), 16, 1),
        (ob.Pusch(1, 100, 2560, 14, additional_dmrs=2), 8, 1),
    ],
    ids=["16 antennas", "8 users", "one DMRS", "one block", "wide"],
)
def test_slots_are_decoded(form, antennas, bits):
    payloads, found = received(form, antennas, 10, bits)
    assert found.starts.tolist() == [0, form.frame_len]
    assert found.crc_ok.all()
    np.testing.assert_array_equal(found.payloads, payloads)


def test_at_most_one_block_in_twenty_is_lost_at_the_highest_rates():
    payloads, found = received(ob.Pusch(4, 12, 256, 27), 64, 10, slots=5)
    assert found.crc_ok.mean() >= 0.95
    np.testing.assert_array_equal(found.payloads[found.crc_ok], payloads[found.crc_ok])


def test_a_user_who_does_not_send_is_silent():
    with pytest.warns(ob.diagnostics.SilentUser):
        _, found = received(ob.Pusch(3, 12, 256, 14), 24, 15, gains=np.array([1, 0, 1]))
    assert found.crc_ok.tolist() == [[True, False, True]] * 2


@pytest.mark.parametrize("rows", [30, 1000])
def test_a_long_convolution_is_the_plain_one(rows):
    rng = np.random.default_rng(0)
    x, taps = gaussian(rng, rows, 2), gaussian(rng, 45, 3, 2)
    plain = [sum(np.convolve(x[:, k], taps[:, n, k])[:rows] for k in range(2)) for n in range(3)]
    np.testing.assert_allclose(convolved(x, taps).T, plain, atol=1e-9)


@pytest.mark.parametrize(
    "wrong",
    [
        {"num_users": 9},
        {"num_prbs": 274},
        {"fft_len": 128},
        {"fft_len": 200},
        {"mcs": 29},
        {"mcs_table": 3},
        {"subcarrier_spacing": 60e3},
        {"additional_dmrs": 2},
        {"rntis": [1, 1, 2, 3, 4]},
        {"first_slot": 20},
    ],
    ids=str,
)
def test_anything_else_is_refused_by_name(wrong):
    with pytest.raises(ob.InputError, match=f"^{next(iter(wrong))} is"):
        ob.Pusch(**{"num_users": 5, "num_prbs": 12, "fft_len": 256, "mcs": 4} | wrong)
