import numpy as np

import onebitprq as ob
from onebitprq.formats.layout import Layout
from onebitprq.formats.waveform import SYMBOL_RATE
from onebitprq.link.qam import qam_of
from onebitprq.simulator.settings import ChannelSettings
from onebitprq.simulator.uplink import Frame, Uplink


def received(uplink, index, cuts):
    frame, ys, sent = Frame(uplink, index), [], []
    for count in cuts:
        sent.append(frame.draw_symbols(count))
        ys.append(np.empty((count, uplink.num_antennas), np.complex64))
        frame.receive(sent[-1], ys[-1])
    return np.concatenate(ys), np.concatenate(sent), frame.csi


def test_a_frame_does_not_depend_on_how_it_is_cut():
    layout = Layout(SYMBOL_RATE, qam_of(16), ob.default_pilots(7, 3), 40)
    uplink = Uplink(5, layout, ChannelSettings(csi_error_var=0.1))
    for whole, cut in zip(*(received(uplink, 3, x) for x in ([40], [1, 2, 9, 28])), strict=True):
        np.testing.assert_array_equal(whole, cut)


def test_variances_are_the_stated_ones():
    y, sent, H = received(Uplink.rayleigh(2000, 10, 64, 1000, snr_db=7), 0, [1000])
    noisy = Frame(Uplink.rayleigh(2000, 10, 16, 100, csi_error_var=0.04), 0).csi
    powers = [np.mean(abs(x) ** 2) for x in (H, sent, y - sent @ H.T, noisy - H)]
    np.testing.assert_allclose(powers, [1, 1, 10**-0.7, 0.04], rtol=0.03)
