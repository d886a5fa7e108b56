"""Messages that wait for the broker."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    payload: str
    important: bool = False


class Outbox:
    """A bounded queue for any thread. When it is full the oldest message goes, an important one last."""

    def __init__(self, capacity: int) -> None:
        self.dropped = 0
        self._capacity = capacity
        self._important: deque[Message] = deque()
        self._routine: deque[Message] = deque()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._important) + len(self._routine)

    def put(self, message: Message) -> None:
        with self._lock:
            self._queue_of(message).append(message)
            self._trim(self._capacity)

    def take(self, count: int) -> list[Message]:
        with self._lock:
            return [(self._important or self._routine).popleft() for _ in range(min(count, len(self)))]

    def put_back(self, messages: Sequence[Message]) -> None:
        with self._lock:
            for message in reversed(messages):
                self._queue_of(message).appendleft(message)
            self._trim(self._capacity)

    def close(self) -> None:
        """Count all that waits, and all that comes later, as dropped."""
        with self._lock:
            self._capacity = 0
            self._trim(0)

    def _queue_of(self, message: Message) -> deque[Message]:
        return self._important if message.important else self._routine

    def _trim(self, size: int) -> None:
        while len(self) > size:
            (self._routine or self._important).popleft()
            self.dropped += 1
