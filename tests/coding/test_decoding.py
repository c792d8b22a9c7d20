import re

import numpy as np
import pytest
from scipy import special

import onebitprq as ob
from coding import flooding, layered, required_snr
from onebitprq.coding import decoder
from onebitprq.coding.ldpc import LIFTING_SETS, Ldpc
from onebitprq.coding.turbo import TurboLoop
from onebitprq.compiled.loading import twin_of
from onebitprq.link.qam import qam_of
from support import BACKENDS

pytestmark = pytest.mark.filterwarnings("error")
each_backend = pytest.mark.parametrize("backend", BACKENDS)


def signs_of(code, payloads):
    return 2.0 * ob.symbols_to_bits(code.encode(payloads)[..., None], code.order) - 1


def noisy(signs, snr, rng):
    return 2 * (snr * signs + np.sqrt(snr) * rng.normal(size=signs.shape))


def assert_carries_a_payload(code):
    payload = np.random.default_rng(0).integers(2, size=code.payload_bits)
    got = code.decode(20 * signs_of(code, payload))
    assert got.crc_ok and np.array_equal(got.bits, payload), code


@pytest.mark.parametrize("graph", [1, 2])
def test_the_kernel_is_its_twin_at_every_lifting_size(graph):
    rng, kernel = np.random.default_rng(0), twin_of(decoder.decode, "coding", "decoder", "auto")
    for lifting in LIFTING_SETS:
        code = Ldpc.lifted(graph, lifting, 8)
        words = code.encode(rng.integers(2, size=(2, code.message_columns * lifting)))
        llrs = noisy(1 - 2.0 * words, np.array([[2], [8]]), rng).astype(np.float32)
        llrs[:, : 2 * lifting] = 0
        twins = llrs.copy()
        assert np.array_equal(kernel(code, llrs, 2), decoder.decode(code, twins, 2))
        np.testing.assert_allclose(llrs, twins, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("case", [(504, 0.75, 200, 4.0, 0.3), (104, 0.33, 300, 0.0, 0.3)])
def test_the_decoder_is_within_0_3_db_of_exact_belief_propagation(case):
    assert required_snr(layered, *case) < required_snr(flooding, *case) + 0.3


def test_the_flags_tell_the_right_blocks_from_the_wrong():
    rng, code = np.random.default_rng(0), ob.TransportBlock(300, 4, 0.5)
    payloads = rng.integers(2, size=(10, 20, code.payload_bits))
    got = code.decode(noisy(signs_of(code, payloads), 1.35, rng))
    assert 0.1 < got.crc_ok.mean() < 0.9
    assert np.array_equal(got.crc_ok, (got.bits == payloads).all(axis=-1))


def test_one_lost_code_block_fails_the_whole():
    code = ob.TransportBlock(5000, 16, 0.5)
    llrs = 10 * signs_of(code, np.zeros(code.payload_bits, int))
    llrs[2500:] = 0
    assert not code.decode(llrs).crc_ok


def test_a_lost_blocks_llrs_are_extrinsic_and_never_too_sure():
    """A-min* understates a check's messages, so they predict more errors than occur."""
    rng, code = np.random.default_rng(0), ob.TransportBlock(2000, 4, 0.5)
    signs = signs_of(code, rng.integers(2, size=(20, code.payload_bits)))
    llrs = noisy(signs, 1.0, rng)
    right = code.decode(llrs).extrinsic * signs
    assert np.mean(right < 0) < special.expit(-abs(right)).mean() < 0.47
    assert abs(np.corrcoef(right.ravel(), (llrs * signs).ravel())[0, 1]) < 0.05


def test_noise_passes_no_more_often_than_the_crc_explains():
    """The mean is 0.08, so that 3 would come once in 14,000 draws."""
    llrs = np.random.default_rng(0).normal(0, 3, (5000, 48, 2))
    assert ob.TransportBlock(48, 4, 0.5).decode(llrs).crc_ok.sum() < 3


@each_backend
@pytest.mark.parametrize("settings", [(48, 4, 0.5), (400, 4, 0.03), (1300, 256, 0.9)])
def test_silence_never_passes_and_a_payload_of_zeros_does(settings, backend):
    code = ob.TransportBlock(*settings, backend=backend)
    signs = signs_of(code, np.zeros(code.payload_bits, int))
    got = code.decode([0 * signs, 8 * signs])
    assert got.crc_ok.tolist() == [False, True]
    assert not got.bits[1].any() and not got.extrinsic[0].any()


def test_another_users_block_does_not_pass():
    first, second = (ob.TransportBlock(100, rnti=rnti) for rnti in (1, 2))
    assert not second.decode(8 * signs_of(first, np.zeros(first.payload_bits, int))).crc_ok


@each_backend
def test_infinite_llrs_are_known_bits_and_nan_is_refused(backend):
    code = ob.TransportBlock(400, 4, 0.05, backend=backend)
    payload = np.arange(code.payload_bits) % 2
    llrs = np.inf * signs_of(code, payload)
    got = code.decode(llrs)
    assert got.crc_ok and np.array_equal(got.bits, payload) and np.isfinite(got.extrinsic).all()
    llrs[3, 1] = np.nan
    with pytest.raises(ob.InputError, match="llrs"):
        code.decode(llrs)


@each_backend
@pytest.mark.parametrize("settings", [(100, 16), (5000, 16)])
def test_empty_batches_keep_their_shapes(settings, backend):
    code = ob.TransportBlock(*settings, backend=backend)
    assert code.encode(np.zeros((2, 0, code.payload_bits), int)).shape == (2, 0, code.num_symbols)
    got = code.decode(np.zeros((2, 0, code.num_symbols, 4)))
    assert (got.bits.shape, got.crc_ok.shape) == ((2, 0, code.payload_bits), (2, 0))
    assert got.extrinsic.shape == (2, 0, code.num_symbols, 4)


def test_llrs_of_any_real_type_and_layout_are_taken_and_left_alone():
    code = ob.TransportBlock(100)
    llrs = 9 * signs_of(code, np.ones((3, code.payload_bits), bool))
    for given in (llrs.astype(np.int8), llrs.astype(np.float16), np.asfortranarray(llrs)):
        assert code.decode(given).bits.all() and np.array_equal(given, llrs)


def test_a_block_is_carried_or_its_refusal_names_one_that_is():
    rng, cures = np.random.default_rng(0), set()
    for _ in range(150):
        symbols, width = int(np.exp(rng.uniform(1.5, 7))), int(rng.choice([2, 4, 6, 8, 10, 12]))
        rate = rng.choice([rng.uniform(0, 1), rng.uniform(0.85, 1)])
        size = rng.choice([None, int(rng.uniform(0.01, 1.1) * symbols * width) + 1])
        settings = {"code_rate": rate, "payload_bits": size}
        for _ in range(3):  # a rate beyond 5G's is refused before the size is looked at
            try:
                assert_carries_a_payload(ob.TransportBlock(symbols, 2**width, **settings))
                break
            except ob.InputError as error:
                if "use more symbols" in str(error):
                    assert symbols * width < 60
                    break
                name, value = re.fullmatch(r"(\w+) is .*the nearest is (.*)", str(error)).groups()
                settings[name] = float(value) if name == "code_rate" else int(value)
                cures.add(name)
        else:
            pytest.fail(f"no cure for {symbols} symbols of {width} bits")
    assert cures == {"code_rate", "payload_bits"}


def test_wrong_shapes_are_refused():
    code = ob.TransportBlock(100)
    with pytest.raises(ob.InputError, match="last axis"):
        code.encode(np.zeros(code.payload_bits + 1, int))
    with pytest.raises(ob.InputError, match="one user at a time"):
        code.decode(np.zeros((100, 8)))


@pytest.mark.parametrize(
    ("snrs", "passes"),
    [([0.3] * 5, 2), ([0.2, 0.4, 0.38, 0.6, 3], 5), ([0.2, 0.4, 0.4, 0.4, 3], 4)],
)
def test_the_turbo_loop_outlasts_one_setback_and_no_standstill(snrs, passes):
    code = ob.TransportBlock(1000, 4, 0.5)
    signs = signs_of(code, np.zeros(code.payload_bits, int))[:, None]
    turbo = TurboLoop([code], qam_of(4), 6)
    for snr in snrs:
        turbo.decode(noisy(signs, snr, np.random.default_rng(0)))
        if turbo.is_finished:
            break
    assert turbo.passes == passes
