import pytest

from bethemesh import RunError
from bethemesh.agent.checkpoint import Progress, Record, Standing
from bethemesh.agent.journal import Contents, Header, Journal, read_journal
from bethemesh.agent.outbox import AT_ONCE, Outbox, Turns
from bethemesh.protocol.messages import Ack, Counters, Report, Row, Status, decode

STANDING = Standing(None, 1.0, notes=((0, ["b"]),))
STATUS = Status(phase="running", round=1)


def record(round):
    y = 1 / (round + 3)
    row = Row(round, 0.0, y, -y, "", False)
    return Record(Progress(round + 1, round + 2, y, -y, (y,), y), STANDING, row, ())


def ack(rows):
    return Ack(v=1, run="run", link="a", rows=rows, events=0)


def write(path, rounds, stored_behind=None):
    journal, box = Journal(path), Outbox("run", "a")
    journal.begin(Header(epoch=12.5), Contents(), {"a": box})
    for round in range(rounds):
        box.add(record(round))
        journal.add("a", record(round), Counters(sent=round))
        journal.flush({"a": box})
        if stored_behind and round > stored_behind:
            box.acknowledge(ack(round - stored_behind))
    journal.close()


def test_a_journal_cut_anywhere_gives_a_whole_earlier_checkpoint(tmp_path):
    path = tmp_path / "a.journal"
    write(path, 3)
    whole, seen = path.read_bytes(), set()
    for size in range(len(whole) + 1):
        path.write_bytes(whole[:size])
        if saved := read_journal(path).links.get("a"):
            last = len(saved.rows) - 1
            assert saved.last == record(last)._replace(row=None)
            assert saved.rows == [record(round).row for round in range(last + 1)]
            seen.add(last)
    assert seen == {0, 1, 2}


def test_a_journal_stays_small_and_still_holds_what_is_not_stored(tmp_path):
    path = tmp_path / "a.journal"
    write(path, 12_000, stored_behind=100)
    found = read_journal(path)
    epoch, saved = found.header.epoch, found.links
    assert path.stat().st_size < 1_200_000
    assert (epoch, saved["a"].counters.sent) == (12.5, 11_999)
    assert saved["a"].rows[-101:] == [record(round).row for round in range(11_899, 12_000)]


def test_a_second_agent_cannot_take_the_same_journal(tmp_path):
    first = Journal(tmp_path / "a.journal")
    with pytest.raises(RunError, match="duplicate"):
        Journal(tmp_path / "a.journal")
    first.close()


def test_rows_are_sent_until_acknowledged_but_not_to_a_silent_coordinator():
    box = Outbox("run", "a")
    for round in range(3):
        box.add(record(round))

    def sent():
        return [row.round for row in decode(Report, box.report(STATUS), "run", "a").rows]

    assert sent() == [0, 1, 2]
    assert sent() == []
    assert box.acknowledge(ack(1))
    assert sent() == [1, 2]


def test_an_answer_that_overtakes_a_later_status_still_completes_the_trace():
    box = Outbox("run", "a")
    box.add(record(0))
    box.report(STATUS)
    box.report(STATUS)
    assert not box.acknowledge(ack(1).model_copy(update={"complete": True}))
    assert box.complete


def test_batches_shrink_only_when_they_keep_going_missing():
    box, sizes, stored = Outbox("run", "a"), [], 0
    for round in range(2000):
        box.add(record(round))
    while box.rows:
        sizes.append(len(payload := box.report(STATUS)))
        if len(payload) <= 20_000:
            stored = decode(Report, payload, "run", "a").rows[-1].round + 1
        else:
            box.report(STATUS)
        box.acknowledge(ack(stored))
    assert sizes[0] == sizes[1] > 100_000
    assert len(sizes) < 20


def test_damage_before_the_end_is_told_apart_from_a_torn_last_line(tmp_path):
    path = tmp_path / "a.journal"
    write(path, 3)
    lines = path.read_bytes().splitlines(keepends=True)
    for content, damaged_line in [
        ([*lines[:3], lines[3][:9]], None),
        ([*lines[:2], bytes(40), lines[3]], 3),
        ([], 1),
    ]:
        path.write_bytes(b"".join(content))
        assert read_journal(path).damaged_line == damaged_line


def test_a_crowded_process_reports_a_few_links_at_a_time_and_repeats_the_unanswered():
    turns, links = Turns(), [str(k) for k in range(3 * AT_ONCE)]
    first = turns.take(links, now=0)
    assert (first, turns.take([], now=1)) == (links[:AT_ONCE], [])
    for link in first[1:]:
        turns.answered(link)
    sent = turns.take([], now=1)
    assert len(sent) == AT_ONCE - 1
    while turns.wake_at < float("inf"):
        for link in sent[-AT_ONCE:]:
            turns.answered(link)
        sent += turns.take([], now=turns.wake_at)
    assert sorted(sent) == sorted([first[0], *links[AT_ONCE:]])
