"""The page that Prometheus reads."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from bethemesh.analysis.service import evaluate
from bethemesh.pages.live.health import Health, Snapshot
from bethemesh.pages.score import Score
from bethemesh.protocol.messages import Counters, Status
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.history import History

_COUNTED = {
    "sent": "that the link has published",
    "received": "that it has taken from its neighbours",
    "resent": "that it has published again",
    "dropped": "that injected faults have kept from it",
    "rejected": "that it has refused as damaged or foreign",
}


@dataclass(eq=False)
class _Scrape:
    families: list[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


class Metrics:
    """A link that is down keeps its last values, as its radio may, and `up` says which it is."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._score = Score(folder)
        self._sampled: tuple[dict[str, float], dict[str, float]] = {}, {}
        """The last intensities of a graph that is too wide for exact rates, and their rates."""

    def page(self, snapshot: Snapshot) -> bytes:
        registry = CollectorRegistry()
        registry.register(_Scrape([*self._of_links(snapshot), *self._of_network(snapshot)]))
        return generate_latest(registry)

    def _of_links(self, snapshot: Snapshot) -> Iterator[Metric]:
        topology, settings = self._folder.topology, self._folder.settings
        health, statuses = Health(topology, settings, snapshot), snapshot.statuses
        up = {link: health.is_up(link) for link in topology.ids}

        def said(field: str) -> dict[str, float | None]:
            return {link: getattr(status, field) for link, status in statuses.items()}

        yield _gauge("up", "Whether the link's agent is reporting.", up)
        yield _gauge("y", "The rate that the link intends. Absent off the air.", said("y"))
        yield _gauge("r", "The link's intensity. Absent off the air.", said("r"))
        yield _gauge(
            "rate",
            "The share of the time that the link gets in the long run, given everyone's intensity.",
            self._rates(statuses, up),
        )
        yield _gauge("round", "The link's round.", said("round"))
        yield _gauge(
            "report_age_seconds",
            "How long ago the link reported.",
            {k: snapshot.ages_s.get(k) for k in up},
        )
        silent = {link: len(status.dropped) for link, status in statuses.items()}
        yield _gauge("silent_neighbors", "The neighbours that it carries on without.", silent)
        if settings.serve:
            yield _gauge(
                "settled", "Whether the link's values have stopped moving.", said("settled")
            )
            yield _gauge(
                "airtime", "The share of the time that it has measured of late.", said("airtime")
            )
        for counter in fields(Counters):
            family = CounterMetricFamily(
                f"bethemesh_link_messages_{counter.name}",
                f"Messages {_COUNTED[counter.name]}.",
                labels=["link"],
            )
            for link, status in statuses.items():
                family.add_metric([link], getattr(status.counters, counter.name))
            yield family

    def _of_network(self, snapshot: Snapshot) -> Iterator[Metric]:
        is_online = snapshot.online_s is not None
        yield GaugeMetricFamily(
            "bethemesh_broker_up", "Whether the coordinator has its broker.", is_online
        )
        if not self._folder.settings.serve:
            return
        changes = History.read(self._folder).changes
        version = changes[-1].version if changes else 0
        yield CounterMetricFamily("bethemesh_changes", "Changes by the operator.", version)
        unsettled = sum(not change.settled for change in changes)
        yield GaugeMetricFamily(
            "bethemesh_changes_unsettled", "Changes that have not yet settled.", unsettled
        )
        if times := [change.seconds for change in changes if change.seconds is not None]:
            yield GaugeMetricFamily(
                "bethemesh_change_settling_seconds",
                "How long the last timed change took to settle.",
                times[-1],
            )

    def _rates(self, statuses: Mapping[str, Status], up: Mapping[str, bool]) -> dict[str, float]:
        """A link that is down transmits until its neighbours carry on without it."""
        topology = self._folder.topology
        gone = {
            k for link, each in statuses.items() if up[link] for k in each.dropped if not up.get(k)
        }
        r = {k: each.r for k, each in statuses.items() if each.r is not None and k not in gone}
        round = max((status.round for status in statuses.values()), default=0)
        exact = self._score.service_rates(round, np.array([r.get(k, np.nan) for k in topology.ids]))
        if exact is not None:
            return {link: exact.item(topology.index[link]) for link in statuses}
        # Sampling takes seconds, so it is done once for each rest.
        if r != self._sampled[0]:
            if not (
                r and all(statuses[link].settled or statuses[link].phase == "done" for link in r)
            ):
                return {}
            on_air = topology.only(r)
            rates = evaluate(on_air, [r[link] for link in on_air.ids]).rates.tolist()
            self._sampled = r, dict(zip(on_air.ids, rates, strict=True))
        return {link: self._sampled[1].get(link, 0.0) for link in statuses}


def _gauge(name: str, meaning: str, values: Mapping[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"bethemesh_link_{name}", meaning, labels=["link"])
    for link, value in values.items():
        if value is not None:
            family.add_metric([link], float(value))
    return family
