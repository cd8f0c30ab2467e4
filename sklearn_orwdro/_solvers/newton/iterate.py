"""An iterate of the interior-point method, and where it starts.

The adversary gives each (piece, row) pair a mass q and, for order 1, a transport m = qη, and drops
the mass q₀ of each row. With s the row's level, max(0, its gains), they have the slacks

    z = s - (f - η ∂f/∂η)  for q,      y = -∂f/∂η  for m,      s  for q₀.

An iterate that holds m is "lifted". In one that does not, each η is at its best, so z = s - f.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ..._arrays import Array
from .cones import cones_at
from .dual import TRANSPORT, Dual
from .linearisation import Pairs
from .scales import Scales


@dataclass(frozen=True)
class Iterate:
    """A point, or a step between two."""

    x: Array
    duals: Array  # see Cones
    levels: Array  # (n,), s
    masses: Array  # (q, m, q₀) stacked, without the parts that the problem lacks
    slacks: Array  # (z, y, s) likewise

    def is_lifted(self, dual: Dual, width: int) -> bool:
        """`width` is the number of pieces that each row is offered."""
        return len(self.masses) > width + dual.drops

    def towards(self, other: Iterate, share: float) -> Iterate:
        ends = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Iterate(*(start + share * (end - start) for start, end in ends))


def products_count(pairs: Pairs, lifted: bool) -> int:
    """How many products a row has. Λ and λ₂ each weigh as much as one of them in every row."""
    dual = pairs.dual
    return len(pairs.pieces) * (1 + lifted) + dual.drops + dual.bounded + dual.moves


def centred(pairs: Pairs, x: Array, gap: float, blur: float, lifted: bool) -> tuple[Iterate, Array]:
    """The iterate at `x` whose products sum to about `gap`, and each row's part of that sum.

    The parts are equal, except that a row whose best options lie within `blur` of each other gets
    enough to be split between them. That matters for a heavy pool of tied rows.
    """
    dual, rows = pairs.dual, pairs.rows
    weights, point = rows.weights / (1 - dual.ambiguity.epsilon), dual.point(x)
    products = np.full(len(rows), gap / (products_count(pairs, lifted) * len(rows)))
    local = pairs.linearise(point)
    if lifted:
        eta = local.eta + dual.ambiguity.rho
        local = pairs.linearise(point, eta)
        # Near this η, ‖e‖ is N / (rate η + λ₂). Solve qη(rate η + λ₂ - N) = product, first for a
        # guess of q. The least rate keeps η finite where nothing else does.
        transport = x[TRANSPORT]
        share = local.stiffness / (transport * eta * local.strain + 1e-300)
        rate = transport * share / (eta * np.maximum(1 - share, 1e-12))
        room = transport - np.sqrt(local.strain) * (rate * eta + transport)
        rate += 1e-300 if dual.bounded else gap / dual.ambiguity.rho**2
        local = pairs.linearise(point, _positive_root(rate, room, products / weights))
    options = _options(local.gains, dual.drops)
    if blur and len(options) > 1:
        second, first = np.sort(options, axis=0)[-2:]
        products = np.maximum(products, weights * (blur - (first - second)) / 4)
    levels, mass = _share_out(options, weights, products)
    if lifted:
        eta = _positive_root(rate, room, products / mass[: len(eta)])
        options = _options(pairs.linearise(point, eta).gains, dual.drops)
        levels, mass = _share_out(options, weights, products)
        mass = np.concatenate([mass[: len(eta)], mass[: len(eta)] * eta, mass[len(eta) :]])
    zero = np.zeros(dual.size)
    duals = local.to_fixed_axes(cones_at(dual, x, zero).pull(products.sum(), zero, zero))
    return Iterate(x, duals, levels, mass, products / mass), products / products.sum()


def loosened(dual: Dual, scales: Scales, x: Array, gap: float) -> Array:
    """`x` with λ₁ and λ₂ raised by what costs about `gap`, to take them off the boundary."""
    x, multipliers = x.copy(), slice(dual.moment.start, -1)
    costs = np.full(dual.size, scales.loss)
    costs[dual.moment] = scales.moment_cost(dual)
    x[multipliers] += (np.minimum(1.0, 0.1 * gap / costs) * scales.start)[multipliers]
    return x


def _options(gains: Array, drops: bool) -> Array:
    return np.concatenate([gains, np.zeros_like(gains[:1])]) if drops else gains


def _positive_root(rate: Array, linear: Array, constant: Array) -> Array:
    """η > 0 with rate η² + linear η = constant."""
    reach = np.abs(linear) + np.sqrt(linear**2 + 4 * rate * constant)
    return np.divide(reach, 2 * rate, out=2 * constant / reach, where=linear < 0)


def _share_out(gains: Array, weights: Array, product: Array) -> tuple[Array, Array]:
    """Levels s and masses product / (s - gain) that sum to each row's weight."""
    top = gains.max(axis=0)
    below, lift = (top - gains) * (weights / product), np.ones_like(top)
    for _ in range(4):
        shares = 1 / (below + lift)
        total = shares.sum(axis=0)
        lift += total * (total - 1) / (shares * shares).sum(axis=0)
    shares = 1 / (below + lift)
    return top + lift * product / weights, shares * (weights / shares.sum(axis=0))
