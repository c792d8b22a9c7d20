"""JSON that any parser takes: it has no NaN and no infinity."""

import json
import math
from collections.abc import Mapping
from typing import Any


def json_text(report: Any) -> str:
    """Strict JSON: NaN becomes null, and infinity the text "inf"."""
    return json.dumps(_without_nan(report))


def _without_nan(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(each) for each in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return None if isinstance(value, float) and math.isnan(value) else value
