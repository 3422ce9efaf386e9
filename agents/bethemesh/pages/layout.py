"""Where to draw each link: at its position if the topology has them, and else by graph distance."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import cos, pi, radians, sqrt

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bethemesh.analysis.arrays import Floats, Indices
from bethemesh.topology.model import Topology

SIDE = 1000.0
MAX_CONFLICTS_DRAWN = 30_000

_PIVOTS = 30
_STRESS_STEPS = 200
# The pairs of links that all stress steps together may visit.
_STRESS_BUDGET = 50_000_000
_GOLDEN_ANGLE = pi * (3 - sqrt(5))
_LEAST_GAP = 0.6


@dataclass(frozen=True)
class Layout:
    """A drawing whose longer side is `SIDE`, with y pointing down."""

    points: Floats
    radius: float
    conflicts: Indices
    """The pairs to draw: all of them, or an even sample of `MAX_CONFLICTS_DRAWN`."""
    is_given: bool
    """Whether the points are the topology's own positions."""

    @property
    def box(self) -> tuple[float, float, float, float]:
        """Return (left, top, width, height) of a frame with a margin."""
        margin = 2 * self.radius + 10
        width, height = np.ptp(self.points, axis=0) + 2 * margin
        spare = max(0.0, SIDE / 2 - max(width, height))
        return -margin - spare / 2, -margin - spare / 2, width + spare, height + spare

    def fits_labels(self, ids: Iterable[str]) -> bool:
        """Return whether each id can be read inside its dot."""
        return self.radius >= 18 and max(map(len, ids)) <= 3


def lay_out(topology: Topology) -> Layout:
    """The same topology always gives the same drawing."""
    count = len(topology)
    pairs = np.array(list(topology.conflicts()), dtype=np.intp).reshape(-1, 2)
    given = _given_points(topology)
    points = _by_distance(count, pairs) if given is None else _fan_out(given * (1, -1))
    points = _fitted(points)
    gaps = np.asarray(KDTree(points).query(points, k=[2])[0])
    radius = float(np.clip(0.42 * np.quantile(gaps.clip(max=SIDE), 0.4), 0, 30 + 60 / sqrt(count)))
    radius = max(radius, min(11.0, 170 / sqrt(count)))
    drawn = np.linspace(0, len(pairs) - 1, min(len(pairs), MAX_CONFLICTS_DRAWN)).round()
    return Layout(points, radius, pairs[drawn.astype(int)], given is not None)


def _fitted(points: Floats) -> Floats:
    fitted: Floats = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1) * SIDE
    return fitted


def _given_points(topology: Topology) -> Floats | None:
    """Return the positions. A few links may lack one, and then go beside their neighbours."""
    known = np.array([link.position is not None for link in topology.links])
    if known.mean() < 0.8:
        return None
    points = np.array([(link.position or (0.0, 0.0))[:2] for link in topology.links], dtype=float)
    if topology.geographic:
        # Measured from one link, so that a network across the 180th meridian stays whole.
        longitude, latitude = points[known][0]
        points[:, 0] = ((points[:, 0] - longitude + 180) % 360 - 180) * cos(radians(latitude))
    for place in np.flatnonzero(~known):
        placed = [other for other in topology.adjacency[place] if known[other]]
        points[place] = points[placed].mean(axis=0) if placed else points[known].min(axis=0)
    return points if np.ptp(points, axis=0).any() else None


def _spiral(turns: Indices) -> Floats:
    """Return the points of a sunflower's head, which lie about 1.7 apart."""
    angles = turns * _GOLDEN_ANGLE
    points: Floats = np.sqrt(turns)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return points


def _fan_out(points: Floats) -> Floats:
    """Move apart the links that share a spot, as those on one mast do."""
    points = _fitted(points)
    _, spots = np.unique(points.round(3), axis=0, return_inverse=True)
    order = np.argsort(spots.ravel(), kind="stable")
    ranked = spots.ravel()[order]
    turns = np.arange(len(points)) - np.searchsorted(ranked, ranked)
    points[order] += _spiral(turns) * min(20, 200 / sqrt(len(points)))
    return points


def _by_distance(count: int, pairs: Indices) -> Floats:
    """Draw each connected part with conflicts of about unit length, and shelve the parts."""
    graph = csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    _, labels = connected_components(graph, directed=False)
    sizes = np.bincount(labels)
    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
    steps = min(_STRESS_STEPS, _STRESS_BUDGET // int((sizes**2).sum()), 20_000 // len(parts))
    points = np.zeros((count, 2))
    for part in parts:
        if len(part) <= 3:
            points[part] = np.array([(0, 0), (1, 0), (0.5, 0.87)])[: len(part)]
        else:
            points[part] = _draw_part(graph[part][:, part], steps)
    _shelve(points, sorted(parts, key=len, reverse=True))
    return points


def _draw_part(graph: csr_array, steps: int) -> Floats:
    """Pivot MDS (Brandes and Pich) finds the shape, and stress majorisation refines it.

    networkx's layouts take minutes for thousands of links, where the first stage takes a moment.
    """
    count = graph.shape[0]
    columns, nearest = [], np.full(count, np.inf)
    for _ in range(min(_PIVOTS, count)):
        columns.append(shortest_path(graph, directed=False, indices=[int(nearest.argmax())])[0])
        nearest = np.minimum(nearest, columns[-1])
    squares = np.column_stack(columns) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    points: Floats = axes[:, :2] * np.sqrt(strengths[:2])
    points *= max(np.max(columns), sqrt(count)) / np.ptp(points, axis=0).max()
    points += np.random.default_rng(0).normal(scale=0.05, size=points.shape)
    if steps >= 10:
        points = _relax(points, shortest_path(graph, directed=False), steps)
    return _unclutter(points)


def _relax(points: Floats, hops: Floats, steps: int) -> Floats:
    """Lower Σ (|p_i − p_j| − d_ij)² / d_ij², moving each link to where the others want it."""
    np.fill_diagonal(hops, np.inf)
    weights = hops**-2.0
    totals = weights.sum(axis=1, keepdims=True)
    for _ in range(steps):
        pushes = 1 / (hops * cdist(points, points).clip(min=1e-9))
        wanted = (weights - pushes) @ points + pushes.sum(axis=1, keepdims=True) * points
        points = 0.1 * points + 0.9 * wanted / totals
    return points


def _unclutter(points: Floats) -> Floats:
    """Push apart links that would overlap, as those of a large clique do."""
    for _ in range(30):
        gaps, others = map(np.asarray, KDTree(points).query(points, k=[2, 3]))
        overlaps = (_LEAST_GAP - gaps).clip(min=0) / gaps.clip(min=1e-9)
        points = points + 0.5 * (overlaps[..., None] * (points[:, None] - points[others])).sum(1)
    return points


def _shelve(points: Floats, parts: list[Indices]) -> None:
    """Set the parts side by side, in rows that make the whole about square."""
    boxes = np.array([np.ptp(points[part], axis=0) + 1.2 for part in parts])
    width = max(boxes[:, 0].max(), 1.15 * sqrt(boxes.prod(axis=1).sum()))
    left = top = bottom = 0.0
    for part, (wide, high) in zip(parts, boxes.tolist(), strict=True):
        if left + wide > width:
            left, top = 0.0, bottom
        points[part] += (left, top) - points[part].min(axis=0)
        left, bottom = left + wide, max(bottom, top + high)
