"""The largest rate that a conflict graph can give to all its links at once.

It is 1/χ, where χ, the fractional chromatic number, is the shortest time in which a mix of
schedules gives every link one unit of airtime. That is a linear programme over independent sets.
"""

import heapq
import time
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from bethemesh.analysis.arrays import Flags, Floats
from bethemesh.analysis.elimination import Tables
from bethemesh.analysis.schedules import ScheduleSearch, connected_parts
from bethemesh.errors import InputError
from bethemesh.topology.cliques import heaviest_clique
from bethemesh.topology.model import Topology

_TOLERANCE = 1e-7
_TRIES = 20
_THIN = 60
"""Table entries for each link, up to which one programme over the tables is quickest."""


def symmetric_capacity(topology: Topology, *, time_limit_s: float = 20.0) -> float:
    """Return the largest common rate, or raise `InputError` with its bounds if time runs out."""
    deadline = time.monotonic() + time_limit_s
    low = high = float(len(heaviest_clique(topology)))
    for part in connected_parts(_crowded_core(topology, low)):
        low, enough = _frame_length(part, low, deadline)
        high = max(high, enough)
    if high > low * (1 + 10 * _TOLERANCE):
        raise InputError(
            f"The largest common rate of this graph could not be settled in {time_limit_s:g} s; "
            f"it lies between {1 / high:.4g} and {1 / low:.4g}. Give --rate in place of --load."
        )
    # The answer is a ratio of whole numbers, usually small ones. This removes the solver's noise.
    simple = float(1 / Fraction(high).limit_denominator(1000))
    return simple if abs(simple * high - 1) < 1e-9 else 1 / high


def overcommitted(
    topology: Topology, rates: Sequence[float], *, time_limit_s: float = 5.0
) -> tuple[list[str], float] | None:
    """Return links whose rates no mix of schedules can give, and the time that they would take.

    None means that no such links were found in time.
    """
    deadline, wanted = time.monotonic() + time_limit_s, dict(zip(topology.ids, rates, strict=True))
    crowded = [
        k.id for k in topology.links if sum(map(wanted.__getitem__, (k.id, *k.neighbors))) > 1
    ]
    for part in connected_parts(topology.only(crowded)):
        colors, demands = np.array(_coloring(part)), np.array([wanted[k] for k in part.ids])
        schedules = [colors == color for color in range(colors.max() + 1)]
        if sum(demands[schedule].max() for schedule in schedules) > 1:
            search = ScheduleSearch(part, deadline)
            low, _, prices = _over_schedules(search, schedules, demands, 1.0, deadline)
            if low > 1 + _TOLERANCE:
                return [part.ids[k] for k in np.flatnonzero(prices > _TOLERANCE)], low
    return None


def _crowded_core(topology: Topology, frame: float) -> Topology:
    """Drop each link that finds a free unit in `frame`, whatever its neighbours are given."""
    degrees = [len(row) for row in topology.adjacency]
    dropped = [link for link, degree in enumerate(degrees) if degree + 1 <= frame]
    kept = set(range(len(topology))).difference(dropped)
    for link in dropped:
        for other in topology.adjacency[link]:
            degrees[other] -= 1
            if other in kept and degrees[other] + 1 <= frame:
                kept.remove(other)
                dropped.append(other)
    return topology.only([topology.ids[link] for link in kept])


def _frame_length(part: Topology, low: float, deadline: float) -> tuple[float, float]:
    """Return bounds on the greater of `low` and this component's χ."""
    colors = np.array(_coloring(part))
    high = float(colors.max() + 1)
    if high <= low:
        return low, low
    search = ScheduleSearch(part, deadline)
    if search.model and search.model.tables.entries <= _THIN * len(part):
        exact = _over_tables(search.model.tables, len(part), deadline)
        return (low, high) if exact is None else (max(low, exact), max(low, exact))
    schedules = [colors == color for color in range(int(high))]
    return _over_schedules(search, schedules, np.ones(len(part)), low, deadline)[:2]


def _coloring(topology: Topology) -> list[int]:
    """Colour the links by DSATUR, which is exact on bipartite graphs and close on meshes."""
    adjacency = topology.adjacency
    colors = [-1] * len(adjacency)
    taken: list[set[int]] = [set() for _ in adjacency]
    queue = sorted((0, -len(row), link) for link, row in enumerate(adjacency))
    while queue:
        link = heapq.heappop(queue)[-1]
        if colors[link] >= 0:
            continue
        color = colors[link] = min(set(range(len(taken[link]) + 1)) - taken[link])
        for other in adjacency[link]:
            if colors[other] < 0 and color not in taken[other]:
                taken[other].add(color)
                heapq.heappush(queue, (-len(taken[other]), -len(adjacency[other]), other))
    return colors


def _over_tables(tables: Tables, count: int, deadline: float) -> float | None:
    """Return χ from one programme, whose variables are the times spent in each table's rows.

    A long odd ring needs as many schedules as it has links, but only a few rows for each link.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    flows, served, width = [], [], 0
    for states, free, links, rows, sources in tables.levels:
        own = np.concatenate([np.arange(states.start, states.stop), states.start + free])
        columns = width + np.arange(len(own))
        flows += [(own, columns, np.ones(len(own))), (sources, width + rows, -np.ones(len(rows)))]
        served.append((links, columns[-len(free) :], -np.ones(len(free))))
        width += len(own)
    state, column, sign = map(np.concatenate, zip(*flows, strict=True))
    balance = coo_array((sign, (state, column)), (tables.states, width)).tocsr()
    link, column, sign = map(np.concatenate, zip(*served, strict=True))
    # The root's state comes last, and lasts for the whole frame. Every other must balance.
    solved = linprog(  # type: ignore[call-overload]  # The stubs omit sparse matrices.
        balance[-1:].toarray()[0],
        A_ub=coo_array((sign, (link, column)), (count, width)),
        b_ub=-np.ones(count),
        A_eq=balance[:-1],
        b_eq=np.zeros(tables.states - 1),
        method="highs-ipm",
        options={"time_limit": max(deadline - time.monotonic(), 0.01)},
    )
    return float(solved.fun) if solved.success else None


def _over_schedules(
    search: ScheduleSearch, schedules: list[Flags], demands: Floats, low: float, deadline: float
) -> tuple[float, float, Floats]:
    """Return bounds on the time that gives each link its demand, and prices that prove the lower.

    This is column generation, starting from schedules that cover every link.
    """
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    random = np.random.default_rng(0)
    count, high = len(schedules[0]), float(len(schedules))
    proof = np.zeros(count)
    while high > low * (1 + _TOLERANCE) and (left := deadline - time.monotonic()) > 0:
        cover = csc_array(np.transpose(schedules), dtype=float)
        solved = linprog(  # type: ignore[call-overload]
            np.ones(len(schedules)), A_ub=-cover, b_ub=-demands, options={"time_limit": left}
        )
        if not solved.success:
            break
        high = solved.fun
        prices = np.maximum(-solved.ineqlin.marginals, 0)
        fresh = {}
        for k, used in enumerate(random.choice(np.flatnonzero(solved.x), _TRIES)):
            # Many prices are 0. The noise fills each schedule with such links, differently.
            noisy = prices * random.uniform(1 - k / 100, 1, count) + 1e-9 * random.random(count)
            guess = search.good(noisy, near=schedules[used])
            if prices @ guess > 1 + _TOLERANCE:
                fresh[guess.tobytes()] = guess
        schedules += fresh.values()
        if search.model or not fresh:
            schedule, bound = search.heaviest(prices, deadline)
            if (proven := (prices * demands).sum() / bound) > low:
                low, proof = proven, prices
            schedules.append(schedule)
    return low, max(low, high), proof
