"""Values as people type them, in flags and scenario files alike. Python values pass too."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from . import checks, limits
from .checks import InputError

Parser = Callable[[str, Any], Any]

_NUMBER = r"[+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_THOUSANDS = r"\d{1,3}([, ])\d{3}(\1\d{3})*"
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def text_of(value: str) -> str:
    """Lower case, with a word processor's minus signs and spaces made plain."""
    return unicodedata.normalize("NFKC", value).replace("−", "-").replace("–", "-").strip().lower()


def is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, str) and text_of(value) in ("", "none", "null", "~"))


def number(name: str, value: Any, unit: str = "") -> Any:
    """An int where the text is whole, so that a large seed stays exact."""
    if not isinstance(value, str):
        return value.item() if isinstance(value, np.generic) else value
    text = text_of(value)
    if unit == "db" or "snr" in name or name == "ebn0" or name.endswith("_db"):
        text = text.removesuffix("db").strip()
    if not re.fullmatch(_NUMBER, text):
        raise InputError(f"{name} is {value!r}; use a number, such as 30, 0.5 or 1e6")
    exact = Decimal(text.replace("_", ""))
    return int(exact) if exact == exact.to_integral_value() and abs(exact) < 1e30 else float(exact)


def whole(low: int, high: float = float("inf")) -> Parser:
    def parse(name: str, value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(_THOUSANDS, text_of(value)):
            value = re.sub("[, ]", "", text_of(value))
        return checks.integer(name, number(name, value), low, high)

    return parse


def real(low: float, high: float) -> Parser:
    return lambda name, value: checks.number(name, number(name, value), low, high) + 0.0


def truth(name: str, value: Any) -> bool:
    word = text_of(value) if isinstance(value, str) else None
    return checks.flag(name, _TRUTH.get(word or "", {"0": 0, "1": 1}.get(word or "", value)))


def word(name: str, value: Any) -> str:
    if not isinstance(value, str) and not hasattr(value, "__fspath__"):
        raise InputError(f"{name} is {value!r}; give one name or path")
    return str(value).strip()


def positive(name: str, value: Any) -> float:
    return checks.positive(name, number(name, value))


def many(parse: Parser) -> Parser:
    """One value, a list, `a, b, c`, `start:stop` in steps of 1, or `start:step:stop`."""

    def parse_all(name: str, value: Any) -> tuple[Any, ...]:
        values = tuple(dict.fromkeys(parse(name, item) for item in _items(name, value)))
        if not values:
            raise InputError(f"{name} is {value!r}; give at least one value")
        return values

    return parse_all


def by_user(name: str, value: Any, unit: str = "") -> float | list[float]:
    """One number, or a list with one for each user, in which values may repeat."""
    values = [checks.number(name, number(name, item, unit)) + 0.0 for item in _items(name, value)]
    listed = "[" in value if isinstance(value, str) else np.ndim(value) > 0
    return values if listed or len(values) != 1 else values[0]


def bins(name: str, value: Any) -> list[int]:
    """FFT bins in their order, such as `-26:-1, 1:26`. A bin given twice stays, to be refused."""
    bound = limits.MAX_FFT_LEN
    return [whole(-bound, bound)(name, item) for item in _items(name, value, most=bound)]


def symbols(name: str, value: Any) -> list[str]:
    """Complex numbers, such as `1, -1, 1+1j`. They stay text, which results files can hold."""
    words = [text_of(str(each)).strip("[]") for each in np.ravel(np.array(value, object))]
    text = re.sub(r"\s*([+-])\s+", r"\1", ",".join(words))
    try:
        values = [complex(re.sub(r"i\b", "j", x)) for x in re.split(r"[,;\s]+", text) if x]
    except ValueError:
        raise InputError(f"{name} is {value!r}; give numbers, such as 1, -1, 1+1j") from None
    return [str(each + 0).strip("()") for each in values]


def name_or_decibels(name: str, value: Any) -> str | list[float]:
    words = np.ravel(np.array(value, object))
    if len(words) == 1 and isinstance(words[0], str) and re.match(r"\s*[a-zA-Z]", words[0]):
        return text_of(words[0])
    return [float(power) for power in np.atleast_1d(by_user(name, value, "db"))]


# On the command line these take several words, which make one value.
OF_SEVERAL_WORDS = (by_user, bins, symbols, name_or_decibels)


def _items(
    name: str, value: Any, nested: bool = False, most: int = limits.MAX_SWEEP_POINTS
) -> Iterable[Any]:
    if isinstance(value, list | tuple | range | np.ndarray):
        if isinstance(value, np.ndarray) and not value.ndim:
            yield from _items(name, value[()], nested, most)
        elif nested:
            raise InputError(f"{name} has a list inside its list; give the values in one flat list")
        else:
            for item in value:
                yield from _items(name, item, nested=True, most=most)
    elif isinstance(value, str):
        if re.search(r"\d,0\d", value):
            raise InputError(
                f"{name} is {value!r}; commas separate values, so write 0.01 or 1024 without one"
            )
        text = re.sub(r"\s*:\s*", ":", text_of(value).strip("[]"))
        for item in re.split(r"[,;]|(?<=\d)\s+(?=[+-]?\.?\d|inf)|(?<=inf)\s+", text):
            if item.strip():
                yield from _range(name, item, most) if ":" in item else [item]
    else:
        yield value


def _range(name: str, text: str, most: int) -> list[float]:
    parts = [Decimal(str(number(name, part))) for part in text.split(":")]
    if not all(part.is_finite() for part in parts):
        raise InputError(f"{name} is {text!r}, which has a number too large to hold; use smaller")
    start, step, stop = parts[0], parts[1] if len(parts) == 3 else Decimal(1), parts[-1]
    steps = (stop - start) / step if step else Decimal(-1)
    if len(parts) > 3 or not (steps.is_finite() and 0 <= steps < most):
        raise InputError(
            f"{name} is {text!r}; a range is start:stop or start:step:stop, as in MATLAB, "
            f"with 1 to {most:,} values"
        )
    if steps < 1 and stop != start:
        raise InputError(
            f"{name} is {text!r}, whose step passes its end; write start:step:stop, as in MATLAB"
        )
    return [float(start + step * count) for count in range(int(steps) + 1)]
