"""The encoder, against TS 38.212 and TS 38.211 written out as plain loops."""

import hashlib

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.coding.crc import CRC16, CRC24A, CRC24B
from onebitprq.coding.ldpc import LIFTING_SETS, MESSAGE_COLUMNS, ROWS, Ldpc
from onebitprq.coding.sizes import payload_size, segmentation

GENERATORS = {
    CRC16: (16, 12, 5, 0),
    CRC24A: (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0),
    CRC24B: (24, 23, 6, 5, 1, 0),
}
# Settings at which `encode` has equalled blocks made with MATLAB, and digests of its output.
DIGESTS = {
    (5001, 16, 0.5, 9992, 1, 42): "62b3610f61e45e70",
    (31200, 16, 0.754, 94248, 1337, 13): "d8cae11e63241f32",
    (312, 4, 0.188, 112, 34344, 754): "f716a2ff7a0909a2",
    (31200, 64, 0.754, 139376, 1, 42): "75f3235b63744230",
}


def with_crc(bits, crc):
    work = [*bits, *[0] * crc.length]
    for i in range(len(bits)):
        for power in GENERATORS[crc] if work[i] else ():
            work[i + crc.length - power] ^= 1
    return [*bits, *work[len(bits) :]]


def scrambler(seed, length):
    x1, x2 = [1] + [0] * 30, [seed >> i & 1 for i in range(31)]
    for n in range(1600 + length):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    return np.bitwise_xor(x1, x2)[1600 : 1600 + length]


def mapped(bits):
    """TS 38.211 §5.1, for (symbols, Qm) bits."""
    axes, depth = np.zeros((len(bits), 2)), bits.shape[1] // 2
    for i in range(depth):
        axes = (1 - 2 * bits.reshape(-1, depth, 2)[:, depth - 1 - i]) * (2**i - axes)
    return axes @ [1, 1j] / np.sqrt(2 * (4**depth - 1) / 3)


def plainly_encoded(code, payload):
    crc, graph, C, _, Z = segmentation(code.payload_bits, code.code_rate)
    Qm, sent = code.order.bit_length() - 1, []
    for r, block in enumerate(np.reshape(with_crc(payload.tolist(), crc), (C, -1)).tolist()):
        block = with_crc(block, CRC24B) if C > 1 else block
        d = Ldpc.lifted(graph, Z, ROWS[graph]).encode(np.array([block]))[0].tolist()
        for k in range(len(block), MESSAGE_COLUMNS[graph] * Z):
            d[k] = None
        d, e, j = d[2 * Z :], [], 0
        E = Qm * (code.num_symbols // C + (r > C - code.num_symbols % C - 1))
        while len(e) < E:
            if d[j % len(d)] is not None:
                e.append(d[j % len(d)])
            j += 1
        sent += [e[i * E // Qm + j] for j in range(E // Qm) for i in range(Qm)]
    scrambled = sent ^ scrambler(code.rnti * 2**15 + code.scrambling_id, len(sent))
    return mapped(scrambled.reshape(-1, Qm))


def digest(settings):
    code = ob.TransportBlock(*settings)
    symbols = code.encode(scrambler(1, code.payload_bits))
    return hashlib.sha256(ob.symbols_to_bits(symbols, code.order).astype("u1")).hexdigest()[:16]


@pytest.mark.parametrize("settings", DIGESTS)
def test_checked_output_stays_as_it_is(settings):
    assert digest(settings) == DIGESTS[settings]


@pytest.mark.parametrize(
    "settings",
    [
        (400, 4, 0.03),  # the circular buffer, more than twice over
        (156, 4, 120 / 1024),
        (10001, 16, 0.1),  # repeated bits in two blocks of unequal length
        (1500, 16, 0.7, 504),  # and in base graph 1
        (1001, 1024, 0.9),
        (2003, 4096, 0.75),
        (97, 64, 0.5),
        (50, 256, 0.8),
    ],
)
def test_the_chain_is_the_standards_and_decodes(settings):
    code = ob.TransportBlock(*settings, rnti=65535, scrambling_id=1023)
    payload = np.random.default_rng(0).integers(2, size=code.payload_bits)
    symbols = code.encode(payload)
    np.testing.assert_allclose(symbols, plainly_encoded(code, payload), atol=1e-6)
    got = code.decode(20.0 * ob.symbols_to_bits(symbols[:, None], code.order) - 10)
    assert got.crc_ok and np.array_equal(got.bits, payload)


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_gives_codewords(graph):
    rng = np.random.default_rng(0)
    assert len(LIFTING_SETS) == 51
    for lifting in LIFTING_SETS:
        code = Ldpc.lifted(graph, lifting, ROWS[graph])
        message = rng.integers(2, size=code.message_columns * lifting)
        word = code.encode(message[None])[0]
        assert np.array_equal(word[: len(message)], message)
        for row in range(code.rows):
            assert not np.any(word[code.checked_bits(row)].sum(axis=0) % 2)


@pytest.mark.parametrize(
    ("payload_bits", "rate", "graph"),
    [
        *[(292, 0.9, 2), (293, 0.9, 1), (3824, 0.67, 2), (3824, 0.68, 1)],
        *[(3840, 0.25, 2), (3840, 0.26, 1)],
    ],
)
def test_the_base_graph_follows_from_the_payload_and_the_target_rate(payload_bits, rate, graph):
    assert segmentation(payload_bits, rate).graph == graph


def test_sizes_stay_those_of_the_standard():
    """Each has been checked against Sionna's."""
    sizes = {
        (120, 335 / 1024): 32,
        (120, 817 / 1024): 88,
        (3432, 50 / 1024): 160,
        (1496, 190 / 1024): 272,
        (1362, 304 / 1024): 408,
        (3304, 202 / 1024): 672,
        (1332, 801 / 1024): 1064,
        (21080, 83 / 1024): 1736,
        (4888, 537 / 1024): 2600,
        (7156, 603 / 1024): 4224,
        (30680, 234 / 1024): 7048,
        (50760, 256 / 1024): 12552,
        (41532, 572 / 1024): 23040,
        (58244, 783 / 1024): 44040,
    }
    assert {key: payload_size(*key) for key in sizes} == sizes
