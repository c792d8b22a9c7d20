"""Feeds the self-calibrating receiver as a live stream would."""

import numpy as np

from onebitprq.formats.layout import Layout
from onebitprq.formats.ofdm import waveform_of
from onebitprq.link.qam import qam_of
from onebitprq.receivers.self_calibrating.receiver import SelfCalibratingReceiver
from onebitprq.streams.chunks import Chunk


def frames_in_chunks(air, r, edges):
    """No frame may wait for the stream's end."""
    layout = Layout(waveform_of(air.ofdm), qam_of(air.order), air.pilots, air.frame_len)
    receiver = SelfCalibratingReceiver(air.antennas, layout)
    chunks = map(Chunk, [0, *edges], np.split(r, edges))
    frames = [frame for chunk in chunks for frame in receiver.push(chunk)]
    assert not list(receiver.finish())
    return frames
