"""What a row of results says of its detector."""

from typing import Any

from ...support.own_part import OwnPart


def detector_keys(detector: str) -> dict[str, Any]:
    digest = {"detector_digest": detector.digest} if isinstance(detector, OwnPart) else {}
    return {"detector": str(detector)} | digest
