"""The best that any schedule could do, against which a run's utility is measured."""

import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from math import isfinite

from bethemesh.analysis.optimum import Optimum, link_weights, mean_rate_ratio, true_optimum
from bethemesh.analysis.service import Evaluation
from bethemesh.runfolder.result import Yardstick
from bethemesh.topology.model import Topology

OPTIMUM_TIME_LIMIT_S = 2.0

Search = Callable[[Topology, float], Optimum | None]


def search(topology: Topology, alpha: float) -> Optimum | None:
    return true_optimum(topology, alpha=alpha, time_limit_s=OPTIMUM_TIME_LIMIT_S)


@contextmanager
def searching_ahead(topology: Topology, alpha: float) -> Iterator[Search]:
    """Search on another core while the block runs, since the optimum depends on no round.

    This forks, which is safe only on Linux, and only in a program whose threads we know.
    """
    if sys.platform != "linux":
        yield search
        return
    context = multiprocessing.get_context("fork")
    answers, outlet = context.Pipe(duplex=False)

    def work() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        answers.close()
        # Whatever goes wrong here goes wrong again in the caller, who can say so.
        with suppress(Exception):
            outlet.send(search(topology, alpha))

    def found(final: Topology, final_alpha: float) -> Optimum | None:
        if (final.links, final_alpha) == (topology.links, alpha):
            with suppress(EOFError):
                answer: Optimum | None = answers.recv()
                return answer
        return search(final, final_alpha)

    with answers:
        helper = context.Process(target=work, daemon=True)
        with outlet:
            helper.start()
        try:
            yield found
        finally:
            helper.kill()
            helper.join()


def yardstick(
    best: Optimum | None, topology: Topology, truth: Evaluation, alpha: float
) -> Yardstick | None:
    if best is None:
        return None
    ratio = mean_rate_ratio(truth.rates, best.rates, link_weights(topology), alpha)
    if not all(map(isfinite, (best.utility, best.upper_bound, ratio))):
        return None
    return Yardstick(utility=best.utility, upper_bound=best.upper_bound, rate_ratio=ratio)
