"""The order of marks and samples, from message info as each middleware fills it in."""

import pytest

from barrier_ros.nodes.common.arrival_order import ArrivalOrder

MS = 1_000_000
TRANSPORT_NS = 100_000


class Queues:
    """A queue a topic. `ahead` is how far each topic's sender is ahead of the receiver's clock."""

    def __init__(self, dated=False, **ahead_ms):
        self.now_ns = 10**15
        self.order = ArrivalOrder(lambda: self.now_ns)
        self.sent = 0
        self._dated = dated
        self._ahead_ms = ahead_ms
        self._queues = {"marks": [], "state": []}

    def send(self, topic, age_ms=0):
        self.sent += 1
        source_ns = self.now_ns + (self._ahead_ms.get(topic, 0) - age_ms) * MS
        self.now_ns += TRANSPORT_NS
        self._queues[topic].append((self.sent, source_ns, self.now_ns))

    def runs(self, count, step_ms=10, age_ms=0):
        for topic in ["marks", "state", "state", "state", "marks", "state"] * count:
            self.send(topic, age_ms)
            self.now_ns += step_ms * MS

    def drain(self):
        for topic, queue in self._queues.items():
            while queue:
                number, source_ns, arrived_ns = queue.pop(0)
                self.now_ns += 1000
                info = {
                    "source_timestamp": source_ns,
                    "received_timestamp": arrived_ns if self._dated else self.now_ns,
                    "publication_sequence_number": number if self._dated else None,
                }
                self.order.add(topic, info, number)

    def take(self):
        return [number for _, number in self.order.take(self.drain, hold=True)]

    def keep_up(self, seconds):
        """Take each message as it comes."""
        taken = []
        for topic in ["marks", "state"] * (seconds * 50):
            self.now_ns += 10 * MS
            self.send(topic)
            taken += self.take()
        return taken + self.take()


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("step_ms", [0, 10, 500])
def test_a_backlog_from_one_host_comes_in_the_order_of_sending(dated, step_ms):
    queues = Queues(dated)
    queues.runs(20, step_ms)
    assert queues.take() == list(range(1, 121))


def test_a_backlog_that_the_transport_hands_over_in_parts_keeps_its_order():
    queues, taken = Queues(), []
    for part in range(10):
        queues.runs(2, step_ms=1, age_ms=2000 - part)
        taken += queues.take()
    assert taken == list(range(1, 121))


@pytest.mark.parametrize("topic", ["marks", "state"])
@pytest.mark.parametrize("ahead_ms", [-3_600_000, -5000, -200, 200, 5000])
def test_a_sender_on_another_clock_is_put_right(topic, ahead_ms):
    queues = Queues(**{topic: ahead_ms})
    taken = queues.keep_up(seconds=1)
    queues.runs(20)
    assert taken + queues.take() + queues.take() == list(range(1, queues.sent + 1))


@pytest.mark.parametrize("ahead_ms", [-5000, -15, 15, 5000])
def test_dated_arrivals_need_no_clock_of_the_sender(ahead_ms):
    queues = Queues(dated=True, marks=ahead_ms)
    queues.runs(20, step_ms=0)
    assert queues.take() == list(range(1, 121))


def test_an_old_latched_mark_is_not_taken_for_a_slow_clock():
    queues = Queues()
    queues.send("marks", age_ms=300)
    assert queues.take() == [1]
    queues.runs(1, step_ms=200)
    assert queues.take() == list(range(2, 8))


def test_what_comes_during_a_drain_waits_for_what_that_drain_missed():
    queues = Queues()

    def drain():
        queues.drain()
        queues.now_ns += 1
        queues.send("marks")
        unread = queues._queues["marks"].pop()
        queues.send("state")
        queues.drain()
        queues._queues["marks"].append(unread)

    assert queues.order.take(drain, hold=True) == []
    assert queues.take() == [1, 2]


@pytest.mark.parametrize("ahead_ms", [-5000, -30, 0, 30, 5000])
def test_a_backlog_keeps_its_age_and_its_spacing(ahead_ms):
    queues, sent_ns = Queues(state=ahead_ms), []
    queues.keep_up(seconds=1)
    for _ in range(50):
        sent_ns.append(queues.now_ns)
        queues.send("state")
        queues.now_ns += 10 * MS
    received_ns = [times.received_ns for times, _ in queues.order.take(queues.drain)]
    (error_ns,) = {received - sent for received, sent in zip(received_ns, sent_ns, strict=True)}
    assert -20 * MS <= error_ns < MS
