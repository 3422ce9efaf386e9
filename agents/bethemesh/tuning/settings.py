"""Gives each link and each sending radio of a finished run its settings."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, fields
from math import exp
from typing import Any

from bethemesh.dot11.access import Access, access_for, intensity_of, intensity_range, pooled
from bethemesh.dot11.hardware import Hardware
from bethemesh.errors import counted, links_named, quote
from bethemesh.runfolder.result import RunResult
from bethemesh.runfolder.wifi import Tuned, WifiLink, WifiRadio, WifiResult
from bethemesh.topology.model import Topology
from bethemesh.tuning.predict import predict, score

_ROUNDING = 0.1
"""An intensity that moves further than this was not merely rounded."""
_TARGET_TOLERANCE = 0.08


def settings_of(
    topology: Topology, run: RunResult, targets: Mapping[str, float], hardware: Hardware
) -> WifiResult:
    """Return the settings of the links in `topology`, which all have an intensity in `run`."""
    wanted = {link.id: link.r for link in run.links if link.r is not None}
    settings = [access_for(wanted[link], hardware) for link in topology.ids]
    prediction = predict(topology, settings, hardware)
    links = [
        WifiLink(
            **_tuned(link.id, wanted[link.id], settings[place], hardware),
            neighbors=list(link.neighbors),
            sender=link.sender or link.id,
            target=targets.get(link.id),
            airtime=prediction.airtimes[place],
            predicted=prediction.goodputs[place],
            predicted_mbps=prediction.goodputs[place] * hardware.lone_mbps,
        )
        for place, link in enumerate(topology.links)
    ]
    radios = _radios(links, hardware)
    return WifiResult(
        run=run.run,
        folder=run.folder,
        algorithm=run.algorithm,
        hardware=hardware,
        lone_mbps=hardware.lone_mbps,
        links=links,
        radios=radios,
        predicted=score(topology, prediction.goodputs),
        warnings=[
            *prediction.warnings,
            *_missed_targets(links),
            *_out_of_reach(links, radios, hardware),
        ],
        notes=list(_shared_radios(topology, radios)),
    )


def access_of(tuned: Tuned) -> Access:
    return Access(**{field.name: getattr(tuned, field.name) for field in fields(Access)})


def _tuned(name: str, r: float, access: Access, hardware: Hardware) -> dict[str, Any]:
    return {"id": name, "r": r, "rounded_r": intensity_of(access, hardware), **asdict(access)}


def _radios(links: Sequence[WifiLink], hardware: Hardware) -> list[WifiRadio]:
    sent_by: dict[str, list[WifiLink]] = {}
    for link in links:
        sent_by.setdefault(link.sender, []).append(link)
    radios = []
    for (radio, own), file in zip(sent_by.items(), _file_names(sent_by), strict=True):
        r = pooled(link.r for link in own)
        shares = {link.id: exp(link.r - r) for link in own}
        tuned = _tuned(radio, r, access_for(r, hardware), hardware)
        radios.append(WifiRadio(**tuned, shares=shares, file=file))
    return radios


def _file_names(radios: Iterable[str]) -> Iterator[str]:
    """Yield names that are safe as paths, and distinct even where case is ignored."""
    taken: set[str] = set()
    for number, radio in enumerate(radios, 1):
        name = re.sub(r"[^A-Za-z0-9._-]+", "_", radio)[:60].strip("._-") or "radio"
        if name.lower() in taken:
            name = f"{name}+{number}"
        taken.add(name.lower())
        yield name


def _out_of_reach(
    links: Sequence[WifiLink], radios: Sequence[WifiRadio], hardware: Hardware
) -> Iterator[str]:
    lowest, highest = intensity_range(hardware)

    def shortfall(tuned: Tuned) -> str:
        if tuned.r < lowest:
            cause = f"the lowest that --max-cw {hardware.max_cw} allows"
        elif tuned.r > highest:
            cause = "the highest that the longest transmission allows"
        else:
            cause = "the nearest that whole packets allow"
        return f"needs intensity {tuned.r:.2f} but gets {tuned.rounded_r:.2f}, {cause}"

    for link in links:
        if abs(link.r - link.rounded_r) > _ROUNDING:
            target = f", for a target of {link.target:.3g}" if link.target else ""
            yield (
                f"Link {quote(link.id)} {shortfall(link)}. Its goodput will be "
                f"{link.predicted:.3g} ({link.predicted_mbps:.3g} Mb/s){target}."
            )
    for radio in radios:
        if len(radio.shares) > 1 and abs(radio.r - radio.rounded_r) > _ROUNDING:
            yield (
                f"Radio {quote(radio.id)}, which sends on {links_named(radio.shares, 3)}, "
                f"{shortfall(radio)}."
            )


def _missed_targets(links: Sequence[WifiLink]) -> Iterator[str]:
    ratios = {link.id: link.predicted / link.target for link in links if link.target}
    if short := [link for link, ratio in ratios.items() if ratio < 1 - _TARGET_TOLERANCE]:
        worst = min(short, key=ratios.__getitem__)
        yield (
            f"{counted(len(short), 'link')} will fall more than {_TARGET_TOLERANCE:.0%} short of "
            f"the target, and {quote(worst)} gets only {ratios[worst]:.0%} of it. A larger "
            "--max-cw helps where transmissions are short, and -a bas-neighborhood where the "
            "graph has chordless cycles. Otherwise, lower the targets."
        )


def _shared_radios(topology: Topology, radios: Sequence[WifiRadio]) -> Iterator[str]:
    if not (shared := [radio for radio in radios if len(radio.shares) > 1]):
        return
    around = {link.id: frozenset((link.id, *link.neighbors)) for link in topology.links}
    inexact = sum(len({around[link] for link in radio.shares}) > 1 for radio in shared)
    yield (
        f"Several links share a sender at {counted(len(shared), 'radio')}. Such a radio's fragment "
        "has the sum of its links' exp(r), and lists the share of airtime for each link. That is "
        "exact only where the links have the same conflicts, which "
        f"{f'fails at {inexact:,} of these radios' if inexact else 'holds at all of them'}. "
        "The predictions and ns-3 give every link a sender of its own."
    )
