"""Ties each block to the flowgraph that it is connected in.

GNU Radio holds no reference to a Python block, and segfaults if one is collected while connected.
Here the top block holds ours, so they live as long as it does and no longer.
"""

import inspect
import weakref
from collections.abc import Iterator
from typing import Any

from gnuradio import gr

_MEMBERS, _OWNER = "_onebitprq_members", "_onebitprq_owner"
# From `to_basic_block` up to `connect`, with room for a subclass's own wrappers.
_FRAMES_TO_CONNECT = 6


def adopt(member: Any) -> None:
    """Called under `connect`, which does not say whose it is; its stack frame does."""
    frame = inspect.currentframe()
    for _ in range(_FRAMES_TO_CONNECT):
        frame = frame.f_back if frame else None
        if frame and frame.f_globals.get("__name__") == gr.hier_block2.__module__:
            owner = frame.f_locals.get("self")
            if isinstance(owner, gr.hier_block2):
                if owner is not member:
                    _hold(owner, member)
                return


def _hold(owner: Any, member: Any) -> None:
    if _MEMBERS not in vars(owner) and not isinstance(owner, gr.top_block):
        _adopt_when_connected(owner)
    vars(owner).setdefault(_MEMBERS, {})[id(member)] = member
    vars(member)[_OWNER] = weakref.ref(owner)


def _adopt_when_connected(hier_block: Any) -> None:
    """A hierarchical block that holds our blocks needs holding in its turn."""
    reference, original = weakref.ref(hier_block), hier_block.to_basic_block

    def to_basic_block() -> Any:
        adopt(reference())
        return original()

    hier_block.to_basic_block = to_basic_block


def flowgraph_of(member: Any) -> Any:
    """The top block, or None if it is not known."""
    while member is not None and not isinstance(member, gr.top_block):
        member = vars(member).get(_OWNER, lambda: None)()
    return member


def peers_of(member: Any) -> list[Any]:
    """Our blocks in the same flowgraph, this one among them."""
    if (flowgraph := flowgraph_of(member)) is None:
        return [member]
    # A block that was moved to another flowgraph is still held by the first.
    return [each for each in blocks_in(flowgraph) if flowgraph_of(each) is flowgraph]


def blocks_in(owner: Any) -> Iterator[Any]:
    """Our blocks that a top block or a hierarchical one holds, at any depth."""
    for member in list(vars(owner).get(_MEMBERS, {}).values()):
        yield from blocks_in(member) if isinstance(member, gr.hier_block2) else [member]
