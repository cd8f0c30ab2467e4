"""The working set: pools of rows, and a few pieces for each, whose optimum is a lower bound.

A pool is one row with the weight and mean of its members. It stands for an adversary who must treat
all members alike, which can only lower the dual; so can leaving out pieces. In the trace class a
pool also has its members' mean r, as f is convex in (u, r). In the covariance class it keeps their
scatter matrix S about the mean, which costs ⟨Λ, S⟩ if they all shift together.

Nothing is lost at the optimum if each pool's members take one option there, and rest or move alike.
So rows are pooled by what they do at trial points, and those close to a change stay single.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import BLOCK_CELLS, Array, Matrix, dot
from ..._problem.blocks import Blocks
from ..._problem.least_sigma import Radii, radii_of
from ..._problem.rows import RowBlocks, ScaledRows
from . import constants
from .dual import Dual, Pairs, Point
from .start import Scales

# A clearance is kept as its rank: the leading bits of its float32, which have the same order. So
# one histogram finds the lowest clearances of all blocks.
_RANK_SHIFT, _N_RANKS = 19, 2**12
# A pool's key is its group, followed by a hash of all that its rows were split by. Blocks thus
# agree on keys without talking, and a collision only makes a looser bound.
_GROUP_SHIFT, _HASH = np.uint64(44), np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


def n_singles(dual: Dual, n_rows: int) -> int:
    """How many rows stay single at first."""
    by_rows = constants.SINGLES_PER_ROOT_ROW * np.sqrt(n_rows)
    by_groups = constants.SINGLES_PER_GROUP * dual.n_groups
    return int(max(constants.SINGLES_PER_UNKNOWN * len(dual.free) + by_rows, by_groups))


class RowStatus(NamedTuple):
    """What each row of a block does at a point."""

    option: Array  # its best piece, plus J if it is dropped
    ranks: Array  # (2, n): how near it is to changing its piece, and to being dropped or kept
    tension: Array  # N - λ₂ of its best piece: positive if it moves in order 1; -inf if dropped


class Summary(NamedTuple):
    histograms: Array  # of the reference's ranks
    moving_mass: float
    highest: float  # tension


class Pools(NamedTuple):
    keys: Array
    rows: ScaledRows
    scatters: Matrix | None  # sparse, (n, D²), in the covariance class


class BlockState(NamedTuple):
    keys: Array  # of each row's pool
    pools: Pools


@dataclass(frozen=True)
class Split:
    """How every block is to split its pools."""

    dual: Dual
    boundary: float  # see Scales
    squared_radius: float
    ranks: Array  # a row becomes single if either of its reference ranks is under these
    single_tension: float  # and so does one with at least this tension
    highest: float  # tension, from which the bins run down
    bin_width: float
    tied_rank: int  # rows up to this are split by their direction,
    whitening: Array | None  # in these coordinates


class WorkingSet:
    """It holds all pairs of a small problem. That of a large one is empty until `refine`."""

    pairs: Pairs

    def __init__(self, dual: Dual, rows: RowBlocks, scales: Scales, tol: float) -> None:
        self.dual, self.rows, self.scales, self.tol = dual, rows, scales, tol
        self.points: list[Point] = []
        self.states: Blocks[BlockState] | None = None
        self.reference: Blocks[RowStatus] | None = None
        n_pairs, singles = len(rows) * dual.n_pieces, n_singles(dual, len(rows))
        few_rows = constants.SMALL_ROWS / dual.k**2  # a pair's work grows as k²
        self.complete = n_pairs <= constants.SMALL_PAIRS * singles + few_rows * dual.n_pieces
        if self.complete:
            self.pairs = Pairs(dual, rows.in_memory(), *np.divmod(np.arange(n_pairs), len(rows)))

    def refine(self, point: Point, risk: float, is_reference: bool, tie_width: float = 0.0) -> None:
        """Split the pools by what their rows do at a point, and add singles: two passes.

        Singles are chosen at the last reference point. `risk` is a bound, and may be infinite.
        """
        dual, scales, blocks = self.dual, self.scales, self.rows.blocks
        growth, magnitude = 2 ** len(self.points), scales.magnitude(min(risk, scales.loss))
        self.points.append(point)
        # A new reference brings other singles, so their number need not double yet.
        singles = max(growth // (1 + is_reference), 1) * n_singles(dual, len(self.rows))
        allowance = constants.POOLING_TOL * self.tol * magnitude / growth
        status = blocks.keep(_status, point, scales.squared_radius, allowance)
        if is_reference or self.reference is None:
            self.reference = status
        statuses = status, self.reference
        summary = radii_of(self.rows).merged(_join, _summary, *statuses)
        split = self._choose_split(summary, singles, allowance, tie_width)
        self.states = blocks.keep(_split, self.states, split, *statuses)
        self.pools = self.states.merged(_merge, getattr, "pools")
        self.pairs = self._choose_pairs(singles)
        has_all_pieces = len(self.pairs) == len(self.pools.rows) * dual.n_pieces
        self.complete = split.ranks[0] == _N_RANKS and has_all_pieces

    def _choose_split(
        self, summary: Summary, singles: int, allowance: float, tie_width: float
    ) -> Split:
        """One that leaves about so many singles, and loses `allowance` at most to the bins."""
        dual, scales, point, n_rows = self.dual, self.scales, self.points[-1], len(self.rows)
        counts, highest = summary.histograms.cumsum(axis=1), summary.highest
        tied_rank, whitening = int(_rank(tie_width / np.sqrt(2 * scales.squared_radius))), None
        many = np.max(np.multiply(constants.MANY_TIES, (singles, n_rows)))
        if tie_width and counts[0, tied_rank] > many and len(scales.design):
            whitening = np.linalg.inv(np.linalg.cholesky(scales.design[: dual.d, : dual.d]))
            singles //= 2
        on_alpha = constants.SINGLES_ON_ALPHA * dual.drops
        quotas = singles * np.array([[1 - on_alpha], [on_alpha]])
        if dual.n_pieces > constants.SMOOTH_PIECES and n_rows <= constants.FEW_POOLED * singles:
            quotas[0] = np.inf
        # A move gains (N - λ₂)²/4λ₁, so pooling over a range Δ of N loses up to Δ²/48λ₁ for each
        # unit of mass. Yet the bins of some √J moving pieces must not outnumber the singles.
        bin_width = np.sqrt(48 * point.eigenvalues[0] * allowance / (summary.moving_mass or 1.0))
        bin_width = max(bin_width, highest * np.sqrt(dual.n_pieces) / singles)
        is_short = dual.first_order and n_rows < constants.SHORT_TABLE * singles
        few_move = n_rows * summary.moving_mass < constants.FEW_MOVING * singles
        single_tension = 0.0 if is_short and few_move else np.inf
        if dual.n_axes > 1 and dual.moves:
            # Under a matrix Λ no two rows move alike. Some at rest may yet move, as λ₂ may fall.
            single_tension, bin_width = -max(highest, 0.0), 0.0
        sizes, ranks = (scales.boundary, scales.squared_radius), (counts <= quotas).sum(axis=1)
        return Split(dual, *sizes, ranks, single_tension, highest, bin_width, tied_rank, whitening)

    def _choose_pairs(self, singles: int) -> Pairs:
        """The pairs that came nearest to winning their row at any point, heavy rows first."""
        dual, rows = self.dual, self.pools.rows
        clearances = np.zeros((dual.n_pieces, len(rows)))
        per_pool = min(1 + dual.d // constants.COLUMNS_PER_PAIR, constants.MOST_PAIRS)
        per_pool = per_pool if dual.n_pieces > constants.SMOOTH_PIECES else 1
        count = len(rows) + max(constants.PAIRS_PER_SINGLE * singles, per_pool * len(rows))
        if count < clearances.size:
            clearances += np.inf
            radii = np.sqrt(rows.squared_radii + self.scales.squared_radius)
            for point in self.points:
                for group, span, chunk in dual.chunks(rows):
                    excess, n_squared = point.excess_losses(chunk, group)
                    best = excess.argmax(axis=0)
                    own = _clearances(
                        point,
                        chunk.labels if group is None else group,
                        excess,
                        n_squared,
                        best,
                        radii[span],
                    )
                    np.minimum(clearances[:, span], own, out=clearances[:, span])
            clearances /= np.sqrt(rows.weights)
            nearest = [span.start + clearances[:, span].argmin(axis=1) for _, span in rows.groups()]
            clearances -= np.partition(clearances, count, axis=None)[count]
            # Some row must offer each piece that can be the one that bounds λ₂.
            for (group, _), own in zip(rows.groups(), nearest, strict=True):
                clearances[dual.steepest[group], own[dual.steepest[group]]] = 0
        piece, row = np.nonzero(clearances <= 0)
        return Pairs(dual, rows, piece, row, self.pools.scatters)

    def representatives(self) -> Array:
        """For each row, the working set's row that stands for it."""
        if self.states is None:
            return np.arange(len(self.rows))
        return np.searchsorted(self.pools.keys, np.hstack(self.states.gather(getattr, "keys")))


def _rank(clearances: Array) -> Array:
    bits = np.minimum(clearances, np.finfo(np.float32).max).astype(np.float32).view(np.int32)
    return (bits >> _RANK_SHIFT).astype(np.int16)


def _clearances(
    point: Point, groups: Array | int, excess: Array, n_squared: Array, best: Array, radii: Array
) -> Array:
    """(J, n): how far the unknowns must move for each piece to catch up with each row's best.

    The model acts through the row's scores, and λ₂ through the length of each pair's move. See
    "Singles" in docs/solver.rst.
    """
    rates = point.dual.piece_distances[groups, best].T * radii
    if point.dual.first_order:
        lengths = point.move_lengths(np.sqrt(np.abs(n_squared)))
        lengths -= lengths[best, np.arange(len(best))]
        rates += np.abs(lengths) * np.sqrt(point.dual.d)
    return (excess.max(axis=0) - excess) / rates


def _status(rows: ScaledRows, point: Point, squared_radius: float, tie: float) -> RowStatus:
    dual, n = point.dual, len(rows)
    status = RowStatus(np.empty(n, np.int16), np.empty((2, n), np.int16), np.zeros(n, np.float32))
    for group, span, chunk in dual.chunks(rows):
        excess, n_squared = point.excess_losses(chunk, group)
        top = excess.max(axis=0)
        # Among pieces that tie, all rows name the same one.
        best = ((excess >= top - tie) * np.arange(len(excess), dtype=np.int16)[:, None]).max(axis=0)
        own, dropped = best * np.intp(len(chunk)) + np.arange(len(chunk)), (top < 0) & dual.drops
        radii = np.sqrt(chunk.squared_radii + squared_radius)
        clearances = _clearances(
            point, chunk.labels if group is None else group, excess, n_squared, best, radii
        )
        # A far row's excess loss depends on Λ more than on the model.
        radii += constants.MOMENT_CLEARANCE * point.eigenvalues.mean() * chunk.squared_radii
        on_alpha = np.abs(top) / radii
        clearances.put(own, np.inf)
        # A dropped row changes its piece only after it is kept.
        on_piece = np.maximum(clearances.min(axis=0), on_alpha * dropped)
        status.option[span] = best + dual.n_pieces * dropped
        status.ranks[:, span] = _rank(np.abs([on_piece, on_alpha]))
        if dual.first_order:
            tension = np.sqrt(np.abs(n_squared.take(own))) - point.lambda2
            status.tension[span] = np.minimum(tension, np.finfo(np.float32).max)
        status.tension[span][dropped] = -np.inf
    return status


def _summary(block: Radii, status: RowStatus, reference: RowStatus) -> Summary:
    counts = np.array([np.bincount(ranks, minlength=_N_RANKS) for ranks in reference.ranks])
    return Summary(counts, dot(block.weights, status.tension > 0), float(status.tension.max()))


def _join(summaries: list[Summary]) -> Summary:
    counts, masses, tensions = zip(*summaries, strict=True)
    return Summary(np.sum(counts, axis=0), sum(masses), max(tensions))


def _split(
    rows: ScaledRows,
    state: BlockState | None,
    split: Split,
    status: RowStatus,
    reference: RowStatus,
) -> BlockState:
    dual = split.dual
    hashes = state.keys.copy() if state else np.zeros(len(rows), dtype=np.uint64)

    def split_by(values: Array, index: Array | slice = slice(None)) -> None:
        hashes[index] += values.astype(np.uint64) + np.uint64(1)
        hashes[index] *= _HASH

    if state is None:
        # If the nearest mass has pools of its own, the adversary can still keep just that. Far rows
        # bound Λ from below, and the least far ones the most.
        split_by(np.sign(rows.squared_radii - split.boundary) + 1)
        octaves = np.frexp(rows.squared_radii / split.squared_radius)[1] // 2
        split_by(np.clip(octaves, 0, constants.RADIUS_BINS))
    split_by(status.option)
    single = np.asarray((reference.ranks < split.ranks[:, None]).any(axis=0))
    single |= status.tension >= split.single_tension
    if dual.first_order and split.bin_width:
        # As λ₂ is not final, the bins go on below the moving rows, where they widen.
        kept = np.flatnonzero(np.isfinite(status.tension))
        even = max(split.highest, constants.EVEN_BINS * split.bin_width)
        depths = np.log1p((split.highest - status.tension[kept]) / even)
        split_by(depths * (even / split.bin_width), kept)
    if split.whitening is not None:
        # Tied rows, as in an exact fit, resist a change of the model, but not once pooled.
        for _, span, chunk in rows.chunks(BLOCK_CELLS // dual.d + 1):
            along = chunk.project(split.whitening)
            axis = np.abs(along).argmax(axis=0)
            direction = 2 * axis + (along[axis, np.arange(len(chunk))] > 0)
            split_by(direction * (status.ranks[0, span] <= split.tied_rank), span)
    # Any irregular mixture of a row's coordinates tells it from the others.
    index, mixture = np.flatnonzero(single), np.sin(np.arange(1, rows.dimension + 1) ** 2)
    fingerprints = rows.features[index] @ mixture[: dual.d]
    fingerprints += rows.targets[index] @ mixture[dual.d :]
    split_by(fingerprints.view(np.uint64), index)

    hashes >>= np.uint64(64) - _GROUP_SHIFT
    hashes |= rows.labels.astype(np.uint64) << _GROUP_SHIFT
    scatters = sparse.csr_array((len(rows), dual.n_axes**2)) if dual.n_axes > 1 else None
    return BlockState(hashes, _pool(Pools(hashes, rows, scatters)))


def _pool(members: Pools) -> Pools:
    """Pool the rows, or smaller pools, that have equal keys. The result is sorted by key."""
    rows, (keys, pool) = members.rows, _number(members.keys)
    weights = np.bincount(pool, rows.weights)
    means = sparse.csc_array((rows.weights / weights.take(pool), pool, np.arange(len(rows) + 1)))
    if sparse.issparse(rows.features) or members.scatters is not None:
        means = means.tocsr()
    bounds = np.searchsorted(keys >> _GROUP_SHIFT, np.arange(rows.n_groups + 1))
    features, targets, radii = (
        means @ x for x in (rows.features, rows.targets, rows.squared_radii)
    )
    pooled = ScaledRows(features, targets, weights, bounds, rows.offsets, radii)
    if members.scatters is None:
        return Pools(keys, pooled, None)
    shared = np.flatnonzero(np.diff(means.indptr) > 1)
    within = np.zeros((len(shared), rows.dimension**2))
    for scatter, each, centre in zip(within, shared, pooled.points(shared), strict=True):
        span = slice(*means.indptr[each : each + 2])
        deviations = rows.points(means.indices[span]) - centre
        scatter += (deviations.T * means.data[span] @ deviations).ravel()
    placing = sparse.csr_array(sparse.identity(len(keys), format="csc")[:, shared])
    return Pools(keys, pooled, means @ members.scatters + placing @ sparse.csr_array(within))


def _number(keys: Array) -> tuple[Array, Array]:
    """As `np.unique` with `return_inverse`. A table by the last bits is several times as fast."""
    ordered = np.sort(keys)
    distinct, table = ordered[np.append(True, ordered[1:] != ordered[:-1])], np.empty(2**16, int)
    table[distinct.astype(np.uint16)] = np.arange(len(distinct))
    numbers = table.take(keys.astype(np.uint16))
    clashes = np.flatnonzero(distinct.take(numbers) != keys)
    numbers[clashes] = np.searchsorted(distinct, keys[clashes])
    return distinct, numbers


def _merge(blocks: list[Pools]) -> Pools:
    if len(blocks) == 1:
        return blocks[0]
    rows, order = ScaledRows.stack([block.rows for block in blocks])
    keys, scatters = np.concatenate([block.keys for block in blocks]), None
    if blocks[0].scatters is not None:
        scatters = sparse.vstack([block.scatters for block in blocks], "csr")[order]
    return _pool(Pools(keys[order], rows, scatters))
