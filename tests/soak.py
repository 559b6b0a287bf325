"""Steady payments, queries, watches and cases against random faults, on three brokers on loopback.

Two groups of two daemons share the cluster, one in each delivery mode. Every alert is checked
against the offline engine, on the offsets that the alert names.

    python -m tests.soak --faults 1000 [--reversals]
"""

import argparse
import json
import random
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from conan_stream import Alert
from conan_stream.model.summary import is_trace
from ops.kafka.local_kafka import LocalCluster
from tests.support.feeds import ACCOUNTS, PARTITIONS, SPAN_SECONDS, Changes, Payments
from tests.support.samples import essence
from tests.support.stack import Stack, cli, codes, delivery, eventually

RECENT = 700  # in each of four partitions: more than the span can hold
WATCHES = 12
RINGS, RING_FEEDS = 3, 300  # so many rings at a time, and each goes on for so many feeds
FIRST_END, FIRST_MULE = 10**4, 10**6
OF_THE_PAST = ("lead_dismissed", "aged_out")  # warnings that the window alone cannot give
SESSION_SECONDS = 1.5
FAULTS = {"kills": 35, "pauses": 62, "broker kills": 2.5, "rolling restarts": 0.5}


class Group:
    """Two daemons, and all that was sent to them."""

    def __init__(self, stack, mode, source):
        self.stack, self.mode, self.source, self.rng = stack, mode, source, source.rng
        self.sent, self.bad = {partition: [] for partition in range(PARTITIONS)}, set()
        self.asked, self.watches, self.posts, self.faults = {}, {}, 0, Counter()
        self.dismissals = 0
        self.daemons = [self.start(number, ready=True) for number in range(2)]
        self.resume_at = {}

    def start(self, number, ready=False):
        state = {"directory": str(self.stack.folder / f"state-{number}"), "snapshot_every": "500ms"}
        return self.stack.start(
            ready,
            kafka={
                "session.timeout.ms": int(1000 * SESSION_SECONDS),
                "transaction.timeout.ms": 3000,
            },
            state=state,
            payments=self.source.form,
            window={"span": f"{SPAN_SECONDS}s", "max_left_out": 0.5},
            watches={"change_share": 0, "clear_margin": 0},
            scan={"enabled": True, "measure": "relay", "every": "500ms", "blocks": 2},
            **delivery(self.mode),
        )

    def feed(self):
        rng, stack = self.rng, self.stack
        self.plant()
        for partition, log in self.sent.items():
            for _ in range(5):
                entry = self.source.next(partition, 1000 + PARTITIONS * len(log))
                if entry.is_bad:
                    self.bad.add((partition, len(log)))
                log.append(entry)
                stack.post("payments", entry.value, partition=partition, **entry.options)
        stack.flush()
        named = list(map(str, rng.sample(range(ACCOUNTS), 10)))
        query = {"id": f"q{len(self.asked)}", "sources": named[:5], "sinks": named[5:], "k": 3}
        self.asked[query["id"]] = query, len(self.sent[0])
        stack.post("queries", query, key=query["id"])
        if len(self.watches) < WATCHES or rng.random() < 0.1:
            self.post_watch(f"w{rng.randrange(WATCHES)}", named)
        if rng.random() < 0.1:
            self.post_dismissal()
        stack.flush()

    def plant(self):
        """One more mule of one ring. A ring's sums rise halfway, which ends any dismissal."""
        feeds = len(self.asked)
        generation, age = divmod(feeds, RING_FEEDS)
        source, mule = FIRST_END + 2 * (RINGS * generation + feeds % RINGS), FIRST_MULE + feeds
        amount = self.rng.randint(4000, 6000) * (3 if 2 * age > RING_FEEDS else 1)
        self.source.planted += [(source, mule, amount, 0), (mule, source + 1, amount, 30)]

    def post_dismissal(self):
        keys = (message.key() for message in self.stack.read("alerts"))
        if cases := list(dict.fromkeys(key.decode() for key in keys if key.startswith(b"scan-"))):
            self.dismissals += 1
            terms = self.rng.random() < 0.7 and {"reason": f"number {self.dismissals}"}
            message = {"id": self.rng.choice(cases[-2 * RINGS :]), "dismiss": terms}
            message["labels"] = {"dismissal": self.dismissals}
            self.stack.post("queries", message, partition=self.rng.randrange(6))

    def post_watch(self, watch_id, named):
        """Through any partition, so that the instances have to agree on the latest."""
        self.posts += 1
        sides = {"sources": named[:2], "sinks": named[2:4], "k": 2, "watch": {"every": "500ms"}}
        if self.rng.random() < 0.3:
            sides = {"sources": named[:1], "watch": {"every": "500ms", "follow": True}}
        message = {"id": watch_id, "labels": {"post": self.posts}}
        message |= {"cancel": True} if self.rng.random() < 0.2 else sides
        self.watches[watch_id] = message
        self.stack.post("queries", message, partition=self.rng.randrange(6))

    def strike(self, fault):
        """Only a daemon that is at work, and so has something to lose. Returns whether it did."""
        victim = self.rng.randrange(2)
        daemon = self.daemons[victim]
        assert daemon.process.poll() is None, daemon.log
        if victim in self.resume_at or " assignment " not in daemon.log:
            return False
        if fault == "kills":
            daemon.kill()
            self.daemons[victim] = self.start(victim)
        else:
            daemon.pause()
            self.resume_at[victim] = time.monotonic() + SESSION_SECONDS + self.rng.uniform(0.3, 1.5)
        self.faults[fault] += 1
        return True

    def resume_due(self):
        for victim, moment in list(self.resume_at.items()):
            if time.monotonic() > moment:
                self.daemons[victim].resume()
                del self.resume_at[victim]

    def alerts(self):
        return [Alert.from_json(message.value()) for message in self.stack.read("alerts")]

    def window_at(self, offsets):
        seen = (
            self.sent[int(p)][max(0, offset - RECENT) : offset] for p, offset in offsets.items()
        )
        return self.source.window([entry for log in seen for entry in log])

    def stale_watches(self):
        """Those whose alert with the highest sequence is not the truth about the final window."""
        by_id = defaultdict(list)
        for message in self.stack.read("alerts"):
            if message.key().startswith(b"w"):
                by_id[message.key().decode()].append(Alert.from_json(message.value()))
        window, stale = self.window_at({p: len(log) for p, log in self.sent.items()}), []
        for watch_id, message in self.watches.items():
            last = max(by_id[watch_id], key=lambda alert: alert.sequence, default=None)
            truth = ("closed", None)
            if message.get("watch", {}).get("follow"):  # its truth depends on when it first looked
                truth = (last.status, last.density) if last and last.status != "closed" else ()
            elif "cancel" not in message:
                alert = window.ask(sources=message["sources"], sinks=message["sinks"], k=2)
                truth = alert.status, alert.density
            if last is None or (last.labels, last.status, last.density) != (
                message["labels"],
                *truth,
            ):
                stale.append(watch_id)
        return stale

    def settle(self):
        stack = self.stack
        eventually(lambda: stack.committed() == len(self.asked) + self.posts + self.dismissals, 240)
        eventually(lambda: {m.key().decode() for m in stack.read("alerts")} >= self.asked.keys())
        eventually(lambda: set(self.dead_letters()) == self.bad)
        with suppress(AssertionError):  # the next check names them
            eventually(lambda: not self.stale_watches())
        time.sleep(2)
        assert not (stale := self.stale_watches()), stale
        for daemon in self.daemons:
            assert daemon.stop() == 0, daemon.log

    def dead_letters(self):
        headers = (dict(letter.headers()) for letter in self.stack.read("dead_letters"))
        return Counter((int(origin["partition"]), int(origin["offset"])) for origin in headers)

    def check(self):
        alerts = self.alerts()
        for alert in alerts:
            self.check_alert(alert)
        one_off = [alert for alert in alerts if alert.query_id in self.asked]
        of_watches = [alert for alert in alerts if alert.query_id.startswith("w")]
        of_cases = [alert for alert in alerts if alert.query_id.startswith("scan-")]
        assert len({(alert.query_id, alert.alert_id) for alert in one_off}) == len(self.asked)
        assert {alert.labels["post"] for alert in of_watches} == set(range(1, self.posts + 1))
        news = {(a.alert_id, a.status, a.flow, a.event) for a in of_watches}
        assert len(news) == len({alert.alert_id for alert in of_watches})
        numbered = {(a.query_id, a.sequence, a.alert_id) for a in of_watches if a.sequence}
        assert len(numbered) == len({entry[:2] for entry in numbered})
        repeats = len(alerts) - len({alert.alert_id for alert in alerts})
        assert repeats == 0 or self.mode == "at_least_once"
        logs = [daemon.log for daemon in self.stack.daemons]
        assert not any("snapshot_set_aside" in log or " crashed " in log for log in logs)
        return {
            **self.faults,
            "payments": sum(map(len, self.sent.values())),
            "queries": len(self.asked),
            "watch messages": self.posts,
            "alerts of watches": len(of_watches),
            "alerts of followed traces": sum(map(is_followed, of_watches)),
            **self.check_cases(of_cases),
            "incomplete alerts": sum(a.flow is not None and not a.window.complete for a in alerts),
            "alerts repeated": repeats,
            "dead letters repeated": self.dead_letters().total() - len(self.bad),
        }

    def check_cases(self, alerts):
        """A ring is one case, a dismissed one is silent, and the records match the alerts."""
        answered = {alert.labels["dismissal"] for alert in alerts if not alert.case}
        assert answered == set(range(1, self.dismissals + 1))
        merged = {old for alert in alerts if alert.case for old in alert.case.merged}
        by_case, by_ring = defaultdict(dict), defaultdict(set)
        for alert in filter(lambda alert: alert.sequence, alerts):
            assert (
                by_case[alert.query_id].setdefault(alert.sequence, alert).alert_id == alert.alert_id
            )
            for source in (alert.query["sources"] or ()) if alert.case else ():
                if FIRST_END <= int(source) < FIRST_MULE:
                    by_ring[source] |= {alert.query_id} - merged
        assert by_ring and all(len(ids) <= 1 for ids in by_ring.values()), by_ring
        reasons = {}
        for case, numbered in by_case.items():
            story = [numbered[sequence] for sequence in sorted(numbered)]
            for before, after in pairwise(story):
                assert not (reason_of(before) and after.case) or after.case.event == "reopened"
            reasons[case] = reason_of(story[-1])
        lines = cli("cases", "--json", "--config", self.daemons[0].config).stdout.splitlines()
        listed = {case["id"]: case["dismissed"] for case in map(json.loads, lines)}
        assert listed == {case: reasons[case] for case in reasons.keys() - merged}
        events = Counter(f"cases {alert.case.event}" for alert in alerts if alert.case)
        return {"rings announced": len(by_ring), **events, "dismiss messages": self.dismissals}

    def check_alert(self, alert):
        assert alert.status != "failed", alert
        if alert.flow is None:
            return
        if is_followed(alert):
            warned = set(codes(alert))
            assert alert.event != "cleared" or alert.window.complete
            assert "aged_out" not in warned or "trail_too_large" in warned
            if "ends_truncated" not in warned:
                assert Decimal(alert.flow) + Decimal(alert.returned) == Decimal(alert.sent)
            return
        offsets = alert.window.offsets[self.stack.topics["payments"]]
        if alert.window.complete and alert.query_id in self.asked:
            assert min(offsets.values()) >= self.asked[alert.query_id][1]
        query = self.asked.get(alert.query_id, [alert.query])[0]
        ours, offline = essence(alert), essence(self.window_at(offsets).ask(**query))
        for lead in ours["leads"]:
            lead |= {"case": None, "dismissed": None}
        ours["warnings"] = [w for w in ours["warnings"] if w["code"] not in OF_THE_PAST]
        unlike = ["sequence", "event", "labels", "case", "changes"]
        for key in unlike + ["status", "warnings"] * (not alert.window.complete):
            del ours[key], offline[key]
        for window in (ours["window"], offline["window"]):
            for key in ("left_out", "complete", *self.source.unsure):
                del window[key]
        assert ours == offline


def is_followed(alert):
    return alert.flow is not None and is_trace(alert)


def reason_of(alert):
    return (alert.query.get("dismiss") or {}).get("reason")


def restart_brokers(cluster, fault, rng, is_whole):
    for broker in cluster.brokers if fault == "rolling restarts" else [rng.choice(cluster.brokers)]:
        (broker.stop if fault == "rolling restarts" else broker.kill)()
        broker.start()
        eventually(is_whole, 180)


def soak(cluster, folder, faults, seed=0, reversals=False):
    """A broker's fault strikes both groups, and counts once."""
    rng, began, done = random.Random(seed), time.monotonic(), threading.Event()
    with ExitStack() as stacks, ThreadPoolExecutor(3) as threads:
        stacks.callback(done.set)
        groups = []
        for mode, id in (("at_least_once", "pk"), ("exactly_once", "reference")):
            (folder / mode).mkdir()
            stack = stacks.enter_context(Stack(cluster.address, folder / mode, replicas=3))
            own = random.Random(rng.random())
            groups.append(Group(stack, mode, Changes(own, id) if reversals else Payments(own)))

        def feed(group):
            while not done.wait(0.25):
                group.feed()

        def is_whole():
            topics = groups[0].stack.admin.list_topics(timeout=30).topics.values()
            return all(
                len(p.isrs) == len(p.replicas) for t in topics for p in t.partitions.values()
            )

        feeding = [threads.submit(feed, group) for group in groups]
        restarting = threads.submit(lambda: None)
        try:
            eventually(lambda: all(group.dismissals for group in groups), 120)
            for fault in rng.choices(list(FAULTS), list(FAULTS.values()), k=faults):
                while True:
                    time.sleep(rng.uniform(0, 0.4))
                    for group in groups:
                        group.resume_due()
                    for running in filter(lambda future: future.done(), (*feeding, restarting)):
                        running.result()
                    if fault in ("kills", "pauses"):
                        if rng.choice(groups).strike(fault):
                            break
                    elif restarting.done():
                        restarting = threads.submit(restart_brokers, cluster, fault, rng, is_whole)
                        for group in groups:
                            group.faults[fault] += 1
                        break
            eventually(lambda: not any(group.resume_due() or group.resume_at for group in groups))
            restarting.result()
        finally:
            done.set()
        for running in feeding:
            running.result()
        seconds = round(time.monotonic() - began)
        for group in groups:
            group.settle()
        return {group.mode: group.check() | {"seconds": seconds} for group in groups}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--reversals", action="store_true", help="send a table's change events")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep data and logs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        with LocalCluster(folder / "kafka") as running:
            options = arguments.faults, arguments.seed, arguments.reversals
            for mode, figures in soak(running, folder, *options).items():
                print(mode, *(f"{name}: {n:,}" for name, n in figures.items()), sep="\n  ")
