"""Whether an algorithm's intensities keep queues stable when packets arrive at the target rates."""

import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bethemesh.analysis.queues import Queues, Stability, simulate_queues, stability
from bethemesh.analysis.service import evaluate
from bethemesh.errors import InputError, links_named
from bethemesh.experiments.history import history_of
from bethemesh.experiments.output import as_json, new_folder, write_json, write_records
from bethemesh.pages.style import MARKERS, plain, save_figure, series_style, styled_figure
from bethemesh.planning.plan import make_plan
from bethemesh.topology.model import Topology

_TICKS, _MAX_TICKS = 50_000_000, 10_000_000_000
_LINKS_DRAWN = 6


@dataclass(frozen=True)
class LinkQueue:
    id: str
    arrival_rate: float
    r: float
    service_rate: float
    stability: Stability
    throughput: float
    mean_queue: float
    final_queue: int
    mean_delay: float
    """In units of one packet's airtime. It grows with the duration unless the queue is stable."""


@dataclass(frozen=True)
class QueueStudy:
    topology: str
    algorithm: str
    margin: float
    seed: int
    duration: float
    evaluation: str
    folder: Path
    links: list[LinkQueue]
    warnings: list[str]

    @property
    def verdict(self) -> str:
        """Say in words which queues are stable."""
        reasons = {
            "growing": "Queues grow without bound on {}, where packets arrive faster than served.",
            "critical": "Service only equals arrivals on {}, so delay there has no finite mean.",
            "unknown": "Sampled service rates are too close to the arrival rates to judge {}.",
        }
        sentences = [
            reason.format(links_named(names, 3))
            for kind, reason in reasons.items()
            if (names := [link.id for link in self.links if link.stability == kind])
        ]
        if not sentences:
            return "Every queue is stable: each link is served faster than its packets arrive."
        return " ".join([*sentences, "A larger --margin aims higher."])

    def as_json(self) -> dict[str, Any]:
        stable = all(link.stability == "stable" for link in self.links)
        return {"format": 1, "stable": stable, **as_json(asdict(self)), "folder": str(self.folder)}


def study_queues(
    topology: Topology,
    algorithm: str = "bas",
    *,
    duration: float | None = None,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> QueueStudy:
    """Aim `algorithm` at λ + margin, then feed each link packets at λ under the result.

    `options` are those of `bethemesh.run`. The table and the plot go to a new folder.
    """
    longest = _MAX_TICKS // len(topology)
    if duration is None:
        duration = min(max(_TICKS // len(topology), 2_000), 1_000_000)
    if not 1 <= duration <= longest:
        raise InputError(f"--duration must be from 1 to {longest:,} on this network.")
    plan = make_plan(topology, algorithm=algorithm, **{**options, "engine": "sim"})
    if plan.goal != "rates":
        raise InputError(
            "Queues need arrival rates (--rate, --load or rates in the topology file) and an "
            "algorithm that aims at them: bas, bas-clique, bas-neighborhood or jw."
        )
    folder, seed = new_folder(out, "queues"), plan.settings.seed
    arrivals = np.array([link.rate for link in plan.topology.links], dtype=float)
    r = history_of(plan).r[-1]
    service = evaluate(topology, r, seed=seed)
    queues = simulate_queues(topology, r, arrivals, duration=duration, seed=seed)

    columns: list[Any] = [
        topology.ids,
        *(values.tolist() for values in (arrivals, r, service.rates)),
        stability(service, arrivals),
        queues.throughputs.tolist(),
        queues.mean_lengths.tolist(),
        queues.lengths[-1].astype(int).tolist(),
        queues.mean_delays.tolist(),
    ]
    links = [LinkQueue(*row) for row in zip(*columns, strict=True)]
    warnings = [*plan.warnings, *service.warnings]
    if slow := [k.id for k in links if k.stability == "stable" and k.mean_delay > duration / 50]:
        warnings.append(
            f"The delay on {links_named(slow, 3)} is long beside the time simulated, so its "
            "long-run mean may be higher. Give a longer --duration."
        )
    margin = plan.settings.margin
    study = QueueStudy(
        topology.name, algorithm, margin, seed, duration, service.method, folder, links, warnings
    )
    write_json(folder / "queues.json", study.as_json())
    write_records(folder / "queues.csv", [asdict(link) for link in links])
    _plot(study, queues)
    return study


def _plot(study: QueueStudy, queues: Queues) -> None:
    with styled_figure(9, 3.6) as figure:
        over_time, by_link = figure.subplots(1, 2, width_ratios=(3, 2))
        for k, place in enumerate(np.argsort(-queues.mean_lengths)[:_LINKS_DRAWN]):
            label = f"link {plain(study.links[place].id, 32)}"
            lengths = queues.lengths[:, place]
            over_time.plot(queues.times, lengths, label=label, lw=0.9, **series_style(k))
        over_time.set(xlabel="Time (packet lengths)", ylabel="Packets queued", ylim=(0, None))
        over_time.set_title("The longest queues", loc="left")
        figure.legend(loc="outside lower left", ncols=3)

        timed = [link for link in study.links if not math.isnan(link.mean_delay)]
        for k, kind in enumerate(("stable", "growing", "critical", "unknown")):
            if group := [link for link in timed if link.stability == kind]:
                spare = [link.service_rate - link.arrival_rate for link in group]
                style = {**series_style(k), "linestyle": "", "marker": MARKERS[k]}
                by_link.plot(np.round(spare, 9), [x.mean_delay for x in group], label=kind, **style)
        by_link.axvline(0, color="black", linewidth=0.6)
        by_link.set(xlabel="Service rate − arrival rate", ylabel="Mean delay (packet lengths)")
        by_link.locator_params(axis="x", nbins=5)
        by_link.set_title("Every link", loc="left")
        if delays := [link.mean_delay for link in timed]:
            by_link.set_yscale("log" if max(delays) > 30 * min(delays) else "linear")
            figure.legend(
                *by_link.get_legend_handles_labels(),
                loc="outside lower right",
                ncols=2,
                title="The queue is",
                frameon=True,
            )
        title = f"{plain(study.topology)}: {plain(study.algorithm)}, margin {study.margin:g}"
        figure.suptitle(title)
        save_figure(figure, study.folder / "queues")
