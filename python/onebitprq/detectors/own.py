"""A user's function as a detector."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..formats.waveform import Waveform
from ..link.state import LinkState
from ..support.own_part import OwnPart
from .steps.soft import MAX_LLR

DetectorFunction = Callable[[np.ndarray, LinkState, int], ArrayLike]


class OwnDetector(OwnPart):
    role, arguments, without_default = "detector", ("r", "link", "order"), ("ofdm",)

    @classmethod
    def is_built_in(cls, name: str) -> bool:
        from .table import is_reserved  # which imports this module

        return is_reserved(name)

    def estimates(
        self, r: np.ndarray, link: LinkState, order: int, waveform: Waveform
    ) -> np.ndarray:
        """(B, N) samples to (B, K). The function gets copies, which it may change or keep.

        In OFDM it gives (S, U, K), and is told the grid if it has an argument `ofdm`.
        """
        wanted = (*waveform.symbol_shape(len(r), "r"), link.num_users)
        returned = self._called(r, link, order, ofdm=waveform.grid)
        what = "complex symbols or estimates of shape ({}, users)"
        self._check(returned, wanted, "fc", what, waveform)
        return np.asarray(returned, np.complex128).reshape(-1, link.num_users)

    def llrs(
        self,
        r: np.ndarray,
        link: LinkState,
        order: int,
        waveform: Waveform,
        prior: np.ndarray | None,
    ) -> np.ndarray:
        """(B, K·log2 M), as the `prior` is."""
        wanted = (*waveform.symbol_shape(len(r), "r"), link.num_users * (order.bit_length() - 1))
        prior = None if prior is None else prior.reshape(wanted).copy()
        returned = self._called(r, link, order, ofdm=waveform.grid, soft=True, prior=prior)
        self._check(returned, wanted, "f", "real LLRs of shape ({}, users × bits)", waveform)
        return np.clip(np.asarray(returned, float), -MAX_LLR, MAX_LLR).reshape(-1, wanted[-1])

    def _called(self, r: np.ndarray, link: LinkState, order: int, **optional: Any) -> Any:
        return self.called(r.copy(), copy.deepcopy(link), order, **optional)

    def _check(
        self, returned: Any, wanted: tuple[int, ...], kinds: str, what: str, waveform: Waveform
    ) -> None:
        axes = "OFDM symbols, carriers" if waveform.grid else "vectors"
        self.checked(returned, [wanted], kinds, what.format(axes))
