"""Schedules transmissions without collisions and in fair turns, on a clock that is passed in.

Each sender with frames waiting reserves the earliest gap that no interfering reservation covers.
None is ever moved, so no sender starves. Later ones fill the gaps before it, so little airtime is wasted.
A sender's next reservation counts from the end of its turn, so a caller that wakes late loses no throughput.
"""

from bisect import insort
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from math import ceil

TURN_S = 0.002
"""Frames for one peer go out together for up to this long, as in an 802.11 aggregate."""
QUEUE_FRAMES = 256
ETHERNET_HEADER = 14
SLACK_S = 1e-9
"""Lets a turn into a gap of its own length in spite of rounding."""
SAMPLE_S = 0.0037
"""Busy time is sampled. This is no multiple of a turn."""

Reservation = tuple[float, float, int]
"""Start, end, and the nodes at the ends of the link as a bit mask."""
Channel = list[Reservation]


@dataclass(slots=True)
class Counts:
    """The frames of one link, in all access categories."""

    sent: int = 0
    failed: int = 0
    dropped: int = 0


@dataclass(slots=True, eq=False)
class Queue:
    """The frames that wait for one link."""

    name: tuple[str, str]
    """The MACs that its frames go from and to."""
    channel: Channel
    counts: Counts = field(default_factory=Counts)
    ends: int = 0
    zone: int = 0
    """A bit mask of the nodes at which another link must have an end to interfere."""
    seconds_per_byte: float = 0.0
    receivers: dict[str, float] = field(default_factory=dict)
    """The MAC of each port that gets the frames, with the share that it misses."""
    frames: deque[bytes] = field(default_factory=deque)


@dataclass(slots=True, eq=False)
class Sender:
    """One access category on one port. Its peers take turns."""

    waiting: deque[Queue] = field(default_factory=deque)
    has_reservation: bool = False
    turn_s: float = TURN_S


class AirtimeScheduler:
    def __init__(self) -> None:
        self._turns: list[tuple[float, int, Sender, Queue, Reservation, list[bytes]]] = []
        self._order = count()
        self.sent_bytes: Counter[tuple[str, str]] = Counter()
        self.sending_s: dict[str, float] = defaultdict(float)
        """By the sender's MAC."""
        self._samples: dict[tuple[int, int], int] = defaultdict(int)
        """The nodes that sense a turn, by channel and sample, until they are added to `_busy`."""
        self._busy: Counter[tuple[int, int]] = Counter()

    def busy_s(self, channel: Channel, node: int, now: float) -> float:
        """Return for how long a node has sensed turns on a channel, its own included."""
        # A later sample may still get a turn that has not ended.
        over = [key for key in self._samples if key[1] * SAMPLE_S < now - 10 * TURN_S]
        for (key, zone), samples in Counter((each[0], self._samples.pop(each)) for each in over).items():
            while zone:
                sensing = zone.bit_length() - 1
                self._busy[key, sensing] += samples
                zone ^= 1 << sensing
        return self._busy[id(channel), node] * SAMPLE_S

    @property
    def next_end(self) -> float | None:
        return self._turns[0][0] if self._turns else None

    def offer(self, sender: Sender, queue: Queue, frame: bytes, now: float) -> None:
        """Queue a frame, or drop it if the queue is full."""
        if not queue.frames:
            sender.waiting.append(queue)
        if len(queue.frames) < QUEUE_FRAMES:
            queue.frames.append(frame)
        else:
            queue.counts.dropped += 1
        if not sender.has_reservation:
            self._reserve(sender, now)

    def finished(self, now: float) -> Iterator[tuple[Queue, list[bytes]]]:
        """Yield the frames of each turn that has ended."""
        while self._turns and self._turns[0][0] <= now:
            end, _, sender, queue, reservation, frames = heappop(self._turns)
            queue.channel.remove(reservation)
            for sample in range(ceil(reservation[0] / SAMPLE_S), ceil(end / SAMPLE_S)):
                self._samples[id(queue.channel), sample] |= queue.zone
            sender.has_reservation = False
            if sender.waiting:
                self._reserve(sender, end)
            yield queue, frames

    def _reserve(self, sender: Sender, earliest: float) -> None:
        queue = sender.waiting.popleft()
        frames, size = _take_turn(queue, sender.turn_s)
        seconds = size * queue.seconds_per_byte
        self.sent_bytes[queue.name] += size
        self.sending_s[queue.name[0]] += seconds
        queue.counts.sent += len(frames)
        if queue.frames:
            sender.waiting.append(queue)
        start = _first_gap(queue, earliest, seconds)
        reservation = (start, start + seconds, queue.ends)
        insort(queue.channel, reservation)
        heappush(self._turns, (start + seconds, next(self._order), sender, queue, reservation, frames))
        sender.has_reservation = True


def _take_turn(queue: Queue, turn_s: float) -> tuple[list[bytes], int]:
    """Take a turn's frames and count their IP bytes. A link's rate already allows for link headers."""
    frames: list[bytes] = []
    size, most = 0, turn_s / queue.seconds_per_byte
    while queue.frames and size < most:
        frames.append(queue.frames.popleft())
        size += len(frames[-1]) - ETHERNET_HEADER
    return frames, size


def _first_gap(queue: Queue, start: float, seconds: float) -> float:
    zone = queue.zone
    for other_start, other_end, ends in queue.channel:
        if ends & zone and other_end > start:
            if other_start + SLACK_S >= start + seconds:
                break
            start = other_end
    return start
