"""The audit's checks as they apply to a served network."""

from bethemesh.agent.rounds import make_rule
from bethemesh.algorithms.base import Update, View
from bethemesh.checker.evidence import Judgement, stranger
from bethemesh.checker.replay import Replay
from bethemesh.checker.served_evidence import ServedEvidence
from bethemesh.errors import counted, links_named, quote
from bethemesh.protocol.model import MAX_ROUNDS


def check_neighbors(evidence: ServedEvidence) -> Judgement:
    """Each link's orders say whom it could hear, and the latest must agree with the topology."""
    neighbors = {link: evidence.timeline(link, "neighbors", None) for link in evidence.links}
    pairs = set()
    for event in evidence.events:
        if event.kind == "heard" and event.link in neighbors:
            allowed = neighbors[event.link].at(event.round)
            if allowed is None or evidence.is_lost(event.link, event.round):
                continue
            if flaw := stranger(event.link, event.detail, allowed):
                return flaw
            pairs |= {(event.link, other) for other in event.detail}

    ordered = {link: change.version for change in evidence.changes for link in change.links}
    for link in evidence.topology.links:
        last = next(reversed(evidence.checkpoints(link.id).values()), None)
        version = ordered.get(link.id, 0)
        if last and last.order == version and set(last.neighbors) != set(link.neighbors):
            return "invalid", f"Link {quote(link.id)} had other neighbours than the topology gives."
    if not pairs and evidence.topology.conflict_count:
        return "unknown", "The folder records no one as heard, or no longer does."
    return "valid", f"Each of the {len(pairs):,} senders that agents recorded was a neighbour then."


def check_gaps(evidence: ServedEvidence) -> Judgement:
    if evidence.disorder:
        link, round = evidence.disorder
        return "invalid", f"Link {quote(link)} has a row for round {round} out of its order."
    has_stopped, behind = evidence.folder.result() is not None, set()
    for link, rows in evidence.rows.items():
        checkpoints = evidence.checkpoints(link)
        before = (checkpoints[k].after if k in checkpoints else k - 1 for k in rows)
        for round in (*before, *evidence.rounds_of(link, "settled")):
            if round < 0 or round in rows or evidence.is_lost(link, round):
                continue
            # Events are stored before their rows, and read after them.
            if has_stopped or round < next(reversed(rows), -1):
                return "invalid", f"Link {quote(link)} has no row for round {round}."
            behind.add(link)
        if link not in evidence.losses and (flaw := evidence.misnumbered(link)):
            return flaw

    history, causes = evidence.history, []
    if history.rows_dropped or history.events_dropped:
        counts = counted(history.rows_dropped, "row"), counted(history.events_dropped, "event")
        causes.append(f"Old history was thinned, by {' and '.join(counts)}.")
    if lost := sorted({link for link, _, _ in evidence.lost_spans()}):
        causes.append(f"The trace records rounds of {links_named(lost, 3)} as lost.")
    if behind:
        causes.append(f"The last rows of {links_named(sorted(behind), 3)} are not yet stored.")
    total = sum(map(len, evidence.rows.values()))
    if causes:
        return "unknown", f"{' '.join(causes)} Its {total:,} rows have no other gap."
    return "valid", f"Each of its {total:,} rows is there once, and only rests lie between them."


class ServedReplay(Replay):
    """Follows a link through its rests. After a loss, it takes up the next checkpoint."""

    _evidence: ServedEvidence

    def count_updates(self) -> int:
        return sum(
            row.y is not None for own in self._evidence.rows.values() for row in own.values()
        )

    def link(self, link: str) -> int:
        evidence = self._evidence
        checkpoints, heard = evidence.checkpoints(link), evidence.timeline(link, "heard", [])
        rests, joins = ({*evidence.rounds_of(link, kind)} for kind in ("settled", "join"))
        checked, step = 0, 0
        last: Update | None = None
        for round, row in evidence.rows[link].items():
            if row.y is None or row.r is None or evidence.is_lost(link, round):
                last = None
                continue
            if point := checkpoints.get(round):
                rule = make_rule(evidence.settings, link, point.rate, point.weight)
                start = rule.start(sorted(point.neighbors))
                if round in joins or point.after < 0:
                    step, last = 1, Update(0.0, start.y, (), start.note)
                elif last is None:
                    step, last = point.step, Update(point.r, row.y, tuple(point.memory), point.note)
                elif rule.goal == "rates":
                    last = last._replace(y=start.y)
            if last is None:
                continue
            self._compare(link, round, "y", row.y, last.y)
            self._compare_note(link, round, last.note)
            if (known := self._inputs(link, round, heard.at(round))) is None:
                last = None
                continue
            view = View(step, row.y, last.r, last.memory, *known, *evidence.measured(link, round))
            update = rule.update(view)
            self._compare(link, round, "r", row.r, min(update.r, self._cap))
            if round not in rests:
                step, last = min(step + 1, MAX_ROUNDS), update
            last = last._replace(r=row.r)
            checked += 1
        return checked
