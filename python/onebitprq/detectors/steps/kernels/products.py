"""H·x and Hᵀ·y for whole tiles, with Gauss's three real products for each complex one.

With h = a + jb and c = a·(Re x + Im x), h·x is c − (a + b)·Im x, plus j times c + (b − a)·Re x.
"""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import WIDTH, get, put
from ....compiled.tiles import ROW_BLOCK, multiply, tile
from ....compiled.workspace import round_up, zeros


class _Term(NamedTuple):
    factors: np.ndarray  # (users, antennas)
    by_user: np.ndarray  # tiles: each is the operand one way, and the result the other
    by_antenna: np.ndarray


class Products(NamedTuple):
    common: _Term  # of a
    in_phase: _Term  # of −(a + b)
    quadrature: _Term  # of b − a
    users: int


@allocator
def _new_term(num_antennas: int, num_users: int) -> _Term:
    antennas = round_up(num_antennas, WIDTH)
    factors = zeros(round_up(num_users, ROW_BLOCK), antennas + WIDTH)
    return _Term(factors, tile(num_users), tile(antennas))


@allocator
def new_products(num_antennas: int, num_users: int) -> Products:
    size = num_antennas, num_users
    return Products(_new_term(*size), _new_term(*size), _new_term(*size), num_users)


@step
def set_products(products: Products, csi: np.ndarray) -> None:
    for k in range(products.users):
        for n in range(len(csi)):
            a, b = csi[n, k].real, csi[n, k].imag
            products.common.factors[k, n] = a
            products.in_phase.factors[k, n] = -a - b
            products.quadrature.factors[k, n] = b - a


@step
def forward(products: Products, x: np.ndarray) -> None:
    """Sets y = H·x, for `get_y`."""
    for k in range(products.users):
        real, imag = get(x, k), get(x, products.users + k)
        put(products.common.by_user, k, real + imag)
        put(products.in_phase.by_user, k, imag)
        put(products.quadrature.by_user, k, real)
    for term in (products.common, products.in_phase, products.quadrature):
        multiply(term.factors.T, term.by_user, term.by_antenna)


@step
def get_y(products: Products, antenna: int) -> tuple[Any, Any]:
    common = get(products.common.by_antenna, antenna)
    return (
        common + get(products.in_phase.by_antenna, antenna),
        common + get(products.quadrature.by_antenna, antenna),
    )


@step
def set_y(products: Products, antenna: int, in_phase: Any, quadrature: Any) -> None:
    put(products.common.by_antenna, antenna, in_phase + quadrature)
    put(products.in_phase.by_antenna, antenna, in_phase)
    put(products.quadrature.by_antenna, antenna, quadrature)


@step
def adjoint(products: Products, out: np.ndarray) -> None:
    """out = Hᵀ·y, for the y that was set."""
    for term in (products.common, products.in_phase, products.quadrature):
        multiply(term.factors, term.by_antenna, term.by_user)
    for k in range(products.users):
        common = get(products.common.by_user, k)
        put(out, k, common + get(products.quadrature.by_user, k))
        put(out, products.users + k, common + get(products.in_phase.by_user, k))
