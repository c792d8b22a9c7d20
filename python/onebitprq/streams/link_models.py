"""The detectors' models of the links that a stream's tags describe."""

import operator
from collections.abc import Mapping
from typing import Any

from ..formats.ofdm import Ofdm
from ..link.state import Model
from .link_tags import LINK_KEYS, link_in


class LinkModels:
    """For one stream. The model is made again only when a link tag has changed."""

    def __init__(self, num_antennas: int, num_users: int, grid: Ofdm | None = None) -> None:
        self._system = num_antennas, num_users, grid
        self._latest: tuple[list[Any], Model] | None = None  # with the tag values that made it

    def of(self, tags: Mapping[str, Any]) -> Model:
        values = list(map(tags.get, LINK_KEYS))
        if not self._latest or any(map(operator.is_not, values, self._latest[0])):
            self._latest = values, Model(link_in(tags, *self._system))
        return self._latest[1]
