"""Many whole frames at once. One by one, short frames take longer to set up than to simulate."""

import numpy as np

from .frames import Uplink, uplink_kernel
from .random import Purpose, draw_together, streams_kernel


def can_batch(uplink: Uplink) -> bool:
    """Frames of narrowband Rayleigh fading can be, if they follow each other and do not turn."""
    plain = not (uplink.ofdm or uplink.channels or uplink.idle_len) and uplink.offsets is None
    return bool(plain and streams_kernel(uplink.backend) and uplink_kernel(uplink.backend))


class FrameBatch:
    """Gives exactly what each `Frame` would. Its rows, frame after frame, go in one piece."""

    in_gap = False

    def __init__(self, uplink: Uplink, indices: range) -> None:
        self.uplink, self.indices = uplink, indices
        self.position, self.length = 0, len(indices) * uplink.frame_len
        shape = uplink.num_antennas, uplink.num_users
        fading = draw_together(uplink.seed, Purpose.CHANNEL_AND_NOISE, indices, normals=shape)
        self._noise_states = fading.states
        self._channels = self.csi = uplink.with_gains(fading.complex_normals(shape, 1.0))
        if uplink.csi_error_var:
            errors = draw_together(uplink.seed, Purpose.CSI_ERROR, indices, normals=shape)
            self.csi = self._channels + errors.complex_normals(shape, uplink.csi_error_var)

    @property
    def remaining(self) -> int:
        return self.length - self.position

    def next_rows(self, most: int) -> int:
        assert self.length <= most
        return self.length

    def advance(self, count: int) -> np.ndarray:
        """Gives the pilots that begin each frame."""
        self.position += count
        return self.uplink.pilots

    def draw_symbols(self, count: int) -> np.ndarray:
        uplink, pilots = self.uplink, self.advance(count)
        shape = uplink.frame_len - len(pilots), uplink.num_users
        words = draw_together(uplink.seed, Purpose.SYMBOLS, self.indices, words=shape).words
        return after_pilots(pilots, uplink.points_of(words).reshape(-1, *shape))

    def receive(self, symbols: np.ndarray, out: np.ndarray) -> None:
        kernel, count = uplink_kernel(self.uplink.backend), len(self.indices)
        assert kernel
        lengths, noise_vars = [self.uplink.frame_len] * count, [self.uplink.noise_var] * count
        kernel.receive(lengths, self._channels, noise_vars, self._noise_states, symbols, out)


def after_pilots(pilots: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The rows of frames that each have these (P, K) pilots, and then their own (B, K) data."""
    repeated = np.broadcast_to(pilots, (len(data), *pilots.shape))
    return np.concatenate([repeated, data], axis=1, dtype=np.complex64).reshape(-1, data.shape[2])
