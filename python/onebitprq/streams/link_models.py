"""The detectors' models of the links that a stream's tags describe."""

import itertools
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..link.ofdm import Ofdm
from ..link.state import Model
from .link_tags import LINK_KEYS, link_in

_Tags = Mapping[str, Any]
_NUMBER_KEYS = tuple(key for key in LINK_KEYS if key not in ("csi", "thresholds"))


class LinkModels:
    """For one stream. While its tags hold, so does the model."""

    def __init__(self, num_antennas: int, num_users: int, grid: Ofdm | None = None) -> None:
        self._system = num_antennas, num_users, grid
        self._latest: tuple[list[Any], Model] | None = None  # with the tag values that made it

    def of(self, tags: _Tags) -> Model:
        values = list(map(tags.get, LINK_KEYS))
        if not self._latest or any(map(operator.is_not, values, self._latest[0])):
            self._latest = values, Model(link_in(tags, *self._system))
        return self._latest[1]

    def of_each(self, segments: Sequence[_Tags]) -> Iterator[Model]:
        """As `of` gives them, errors included. Frames that only fade are modelled all at once."""
        first, rest = self.of(segments[0]), segments[1:]
        yield first
        if rest and all(itertools.starmap(_only_fades, itertools.pairwise(segments))):
            csi, thresholds = ([tags[key] for tags in rest] for key in ("csi", "thresholds"))
            if models := first.with_arrays(csi, thresholds):
                yield from models
                return
        yield from map(self.of, rest)


def _only_fades(before: _Tags, after: _Tags) -> bool:
    """Whether the channel is new, and nothing else is but perhaps the thresholds."""
    return (
        after.get("csi") is not before.get("csi")
        and list(map(after.get, _NUMBER_KEYS)) == list(map(before.get, _NUMBER_KEYS))
        and "thresholds" in before
        and "thresholds" in after
        and "csi" in after
        and len(after["csi"]) == len(before["csi"])
        and len(after["thresholds"]) == len(before["thresholds"])
    )
