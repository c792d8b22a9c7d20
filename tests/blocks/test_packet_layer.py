"""The bytes on the air, and their way back into packets."""

import random

import pytest

from onebitprq.packets.reassembly import Reassembler
from onebitprq.packets.segmentation import Segmenter


def blocks_of(packets, block_len):
    segmenter = Segmenter(block_len, packets)
    return [segmenter.next_block() for _ in iter(segmenter.has_data, False)]


def joined(blocks):
    reassembler = Reassembler()
    packets = [each.data for block in blocks for each in reassembler.push(block, {})]
    reassembler.abandon()
    return packets, reassembler.lost


def test_the_bytes_are_as_the_docs_lay_them_out():
    assert blocks_of([b"123456789", b""], 20) == [
        bytes.fromhex("01 01 0000 0000 000c") + b"123456789" + bytes.fromhex("cbf439"),
        bytes.fromhex("01 02 0000 0001 0001 26  01 01 0001 0000 0003 000000"),
        bytes.fromhex("01 02 0001 0001 0001 00") + bytes(11),
    ]


@pytest.mark.parametrize("block_len", [9, 100, 100_000])
def test_packets_of_any_length_come_back(block_len):
    packets = [random.Random(0).randbytes(size) for size in (0, 1, 88, 92, 70_000, 5)]
    assert joined(blocks_of(packets, block_len)) == (packets, 0)


def test_every_packet_between_the_first_and_last_comes_out_or_is_counted():
    rng = random.Random(0)
    packets = [rng.randbytes(rng.randrange(4, 300)) for _ in range(2000)]
    first, *middle, last = blocks_of(packets, 100)
    arrived, lost = joined([first, *(x for x in middle if rng.random() > 0.2), last])
    assert arrived == [x for x in packets if x in set(arrived)]
    assert 0 < lost == len(packets) - len(arrived)


def test_a_wrap_a_restart_and_a_late_start_are_no_loss():
    blocks = blocks_of([b"x"] * 70_000, 13)
    assert joined(blocks[65_530:65_540] + blocks[:3]) == ([b"x"] * 13, 0)
    assert joined([blocks[65_534], blocks[65_537]]) == ([b"x"] * 2, 2)


def test_a_restart_whose_first_packet_is_missed_loses_only_that():
    blocks, reassembler = blocks_of([b"x"] * 40_001, 13), Reassembler()
    for number in (40_000, 1):
        assert len(list(reassembler.push(blocks[number], {}, most_missed=20))) == 1
    assert reassembler.lost == 1


@pytest.mark.parametrize(("byte", "lost"), [(0, 0), (6, 0), (9, 1)])
def test_another_version_or_a_wrong_byte_gives_no_packet(byte, lost):
    block = bytearray(blocks_of([b"hello"], 30)[0])
    block[byte] ^= 3
    assert joined([bytes(block)]) == ([], lost)
