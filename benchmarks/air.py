"""An uplink with every impairment, made with NumPy alone, to try the receiver on."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import onebitprq as ob


def gaussian(rng: np.random.Generator, *shape: int, variance: float = 1.0) -> np.ndarray:
    return np.sqrt(variance / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))


def signs(y: np.ndarray) -> np.ndarray:
    return (np.where(y.real >= 0, 1, -1) + 1j * np.where(y.imag >= 0, 1, -1)).astype(np.complex64)


def through(csi: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A channel (N, K), or its taps (L, N, K). What follows the last sample is dropped."""
    y = np.zeros((len(x), csi.shape[-2]), complex)
    for delay, tap in enumerate(csi.reshape(-1, *csi.shape[-2:])):
        y[delay:] += x[: len(x) - delay] @ tap.T
    return y


class Transmission(NamedTuple):
    r: np.ndarray  # (T, N)
    starts: np.ndarray
    sent: np.ndarray  # (F, B, K)
    links: list[ob.LinkState]  # the true ones
    offsets: np.ndarray  # (K,)
    nominal: np.ndarray  # thresholds
    on_frequency: np.ndarray  # (F, frame_len, N): the same frames, with no frequency offsets


@dataclass
class Air:
    antennas: int = 128
    users: int = 4
    order: int = 16
    snr_db: float = 5
    num_pilots: int = 32
    vectors: int = 200  # or OFDM symbols
    largest_offset: float = 1e-3  # user 0's; the others' are drawn
    threshold_error: float = 0.3  # rms
    spread_db: float = 6
    longest_gap: int = 100
    phase_walk: float = 0  # rad² a sample
    threshold_drift: float = 0  # rms, each frame
    unit: float = 1
    own_pilots: Any = None
    channels: Any = None  # (draws, N)
    ofdm: ob.Ofdm | None = None
    delay_profile: Any = (1,)  # the power of each tap

    @property
    def pilots(self) -> np.ndarray:
        if self.own_pilots is None:
            return ob.default_pilots(self.num_pilots, self.users, self.ofdm)
        return self.own_pilots

    @property
    def frame_len(self) -> int:
        return self.num_pilots + self.vectors * (self.ofdm.symbol_len if self.ofdm else 1)

    def send(self, frames: int, seed: int = 0, gains: Any = 1) -> Transmission:
        rng, noise_var = np.random.default_rng(seed), 10 ** (-self.snr_db / 10)
        variance = max(0, np.sqrt(self.antennas / (100 * self.users)) - noise_var)
        nominal = gaussian(rng, self.antennas, variance=variance)
        tau = nominal + gaussian(rng, self.antennas, variance=self.threshold_error**2)
        offsets = self.largest_offset * np.append(1, rng.uniform(-1, 1, self.users - 1))
        gains = gains * 10 ** (np.linspace(-0.5, 0.5, self.users) * self.spread_db / 20)
        parts, sent, links, plain = [], [], [], []
        data_shape = self.vectors, len(self.ofdm.carriers) if self.ofdm else 1, self.users
        for _ in range(frames):
            tau = tau + gaussian(rng, self.antennas, variance=self.threshold_drift**2)
            gap = max(0, int(rng.integers(-self.longest_gap // 2, self.longest_gap + 1)))
            noise = gaussian(rng, gap + self.frame_len, self.antennas, variance=noise_var) - tau
            csi = self._channel(rng) * gains
            data = rng.choice(ob.qam_points(self.order), data_shape)
            sent.append(data.reshape(-1, self.users))
            x = np.concatenate([self.pilots, self.ofdm.modulate(data) if self.ofdm else sent[-1]])
            steps = 2 * np.pi * offsets + np.sqrt(self.phase_walk) * rng.normal(size=x.shape)
            turns = np.exp(1j * (np.cumsum(steps, axis=0) - steps[0]))
            parts += [signs(noise[:gap]), signs(through(csi, x * turns) + noise[gap:])]
            plain.append(signs(through(csi, x) + noise[gap:]))
            links.append(ob.LinkState(csi * self.unit, tau * self.unit, noise_var * self.unit**2))
        starts = np.cumsum([len(part) for part in parts])[::2]
        found = (np.array(sent), links, offsets, nominal * self.unit, np.array(plain))
        return Transmission(np.concatenate(parts), starts, *found)

    def _channel(self, rng: np.random.Generator) -> np.ndarray:
        if self.ofdm:
            profile = np.reshape(self.delay_profile, (-1, 1, 1)) / np.sum(self.delay_profile)
            return gaussian(rng, len(profile), self.antennas, self.users) * np.sqrt(profile)
        if self.channels is None:
            return gaussian(rng, self.antennas, self.users)
        chosen = self.channels[rng.choice(len(self.channels), self.users, replace=False)].T
        return chosen / np.sqrt(np.mean(np.abs(chosen) ** 2, axis=0))

    def receive(self, r: np.ndarray, **told: Any) -> ob.Reception:
        return ob.receive(
            r, self.pilots, self.frame_len, self.order, ofdm=self.ofdm, soft=True, **told
        )

    def told_decisions(self, sent: Transmission, estimating: bool) -> np.ndarray:
        """On frequency, with the true thresholds and N0, and with H or its estimate."""
        heads, data = np.split(sent.on_frequency, [self.num_pilots], axis=1)
        links, how = list(sent.links), {"channel_power": self.unit**2, "order": self.order}
        for frame, link in enumerate(links if estimating else ()):
            known = (heads[frame], self.pilots, link.thresholds, link.noise_var)
            links[frame] = ob.estimate_channel(*known, data=data[frame], **how)  # type: ignore[arg-type]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self.ofdm:
                return ob.detect(data, links, self.order, "ep", ofdm=self.ofdm).reshape(
                    sent.sent.shape
                )
            return ob.detect(data, links, self.order, "near-ml")
