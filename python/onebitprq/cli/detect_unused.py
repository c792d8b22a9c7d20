"""Warns of the flags of `onebitprq detect` that its way of finding the link has no use for."""

import argparse
from collections.abc import Iterable

from .. import checks
from ..files.captures.naming import flag_of

_CSI = ("csi", "csi_axes", "csi_error")


def warn(given: argparse.Namespace, estimating: bool) -> None:
    if estimating:
        _warn_of(given, _CSI, "the channel is estimated from the pilots")
    else:
        reason = "it is for estimating the channel, and the csi is used; give --estimate"
        _warn_of(given, ["channel_power"], reason)
    _warn_of_output(given)


def warn_with_sync(given: argparse.Namespace) -> None:
    names = (*_CSI, "channel_power", "estimate", "reestimate")
    _warn_of(given, names, "--sync learns the link by itself")
    _warn_of_output(given)


def _warn_of_output(given: argparse.Namespace) -> None:
    if not given.out:
        _warn_of(given, ["write"], "it says what --out holds, and --out is not given")


def _warn_of(given: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    checks.warn_of_unused({flag_of(x): reason for x in names if getattr(given, x) is not None})
