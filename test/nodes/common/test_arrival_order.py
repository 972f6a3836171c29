"""The order of start events and samples, from the message info of each middleware."""

import pytest

from barrier_ros.nodes.common.arrival_order import ArrivalOrder

MS = 1_000_000
TRANSPORT_NS = 100_000


class Queues:
    """One queue for each topic. `ahead_ms` is how far the clock of its sender is ahead."""

    def __init__(self, records_arrival=False, **ahead_ms):
        self.now_ns = 10**15
        self.order = ArrivalOrder(lambda: self.now_ns)
        self.sent = 0
        self._records_arrival = records_arrival
        self._ahead_ms = ahead_ms
        self._queues = {"events": [], "state": []}

    def send(self, topic, age_ms=0):
        self.sent += 1
        source_ns = self.now_ns + (self._ahead_ms.get(topic, 0) - age_ms) * MS
        self.now_ns += TRANSPORT_NS
        self._queues[topic].append((self.sent, source_ns, self.now_ns))

    def runs(self, count, step_ms=10, age_ms=0):
        for topic in ["events", "state", "state", "state", "events", "state"] * count:
            self.send(topic, age_ms)
            self.now_ns += step_ms * MS

    def drain(self):
        for topic, queue in self._queues.items():
            while queue:
                number, source_ns, arrived_ns = queue.pop(0)
                self.now_ns += 1000
                info = {
                    "source_timestamp": source_ns,
                    "received_timestamp": arrived_ns if self._records_arrival else self.now_ns,
                    "publication_sequence_number": number if self._records_arrival else None,
                }
                self.order.add(topic, info, number)

    def take(self):
        return [number for _, number in self.order.take(self.drain, hold=True)]

    def keep_up(self, seconds):
        """Take each message as it comes."""
        taken = []
        for topic in ["events", "state"] * (seconds * 50):
            self.now_ns += 10 * MS
            self.send(topic)
            taken += self.take()
        return taken + self.take()


@pytest.mark.parametrize("records_arrival", [False, True])
@pytest.mark.parametrize("step_ms", [0, 10, 500])
def test_a_backlog_from_one_host_comes_in_the_order_of_sending(records_arrival, step_ms):
    queues = Queues(records_arrival)
    queues.runs(20, step_ms)
    assert queues.take() == list(range(1, 121))


def test_a_backlog_that_the_transport_delivers_in_parts_keeps_its_order():
    queues, taken = Queues(), []
    for part in range(10):
        queues.runs(2, step_ms=1, age_ms=2000 - part)
        taken += queues.take()
    assert taken == list(range(1, 121))


@pytest.mark.parametrize("topic", ["events", "state"])
@pytest.mark.parametrize("ahead_ms", [-3_600_000, -5000, -200, 200, 5000])
def test_a_sender_on_another_clock_is_corrected(topic, ahead_ms):
    queues = Queues(**{topic: ahead_ms})
    taken = queues.keep_up(seconds=1)
    queues.runs(20)
    assert taken + queues.take() + queues.take() == list(range(1, queues.sent + 1))


@pytest.mark.parametrize("ahead_ms", [-5000, -15, 15, 5000])
def test_recorded_arrival_times_make_the_senders_clock_irrelevant(ahead_ms):
    queues = Queues(records_arrival=True, events=ahead_ms)
    queues.runs(20, step_ms=0)
    assert queues.take() == list(range(1, 121))


def test_an_old_latched_message_is_not_taken_for_a_slow_clock():
    queues = Queues()
    queues.send("events", age_ms=300)
    assert queues.take() == [1]
    queues.runs(1, step_ms=200)
    assert queues.take() == list(range(2, 8))


def test_what_comes_during_a_drain_waits_for_what_that_drain_missed():
    queues = Queues()

    def drain():
        queues.drain()
        queues.now_ns += 1
        queues.send("events")
        unread = queues._queues["events"].pop()
        queues.send("state")
        queues.drain()
        queues._queues["events"].append(unread)

    assert queues.order.take(drain, hold=True) == []
    assert queues.take() == [1, 2]


@pytest.mark.parametrize("records_arrival", [False, True])
def test_a_backlog_that_is_read_in_parts_keeps_its_order(records_arrival):
    queues, taken = Queues(records_arrival), []
    queues.runs(20)

    def drain_two_of_each():
        rest = {topic: queue[2:] for topic, queue in queues._queues.items()}
        queues._queues = {topic: queue[:2] for topic, queue in queues._queues.items()}
        queues.drain()
        queues._queues = rest
        return [topic for topic, queue in rest.items() if queue]

    for _ in range(41):
        taken += [number for _, number in queues.order.take(drain_two_of_each, hold=True)]
    assert taken == list(range(1, 121))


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
