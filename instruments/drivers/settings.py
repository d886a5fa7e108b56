"""Settings that are written and then read back.

In a command, `{value}` stands for the value and `{n}` for the number of the output or input.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic, TypeVar

from instruments import replies

V = TypeVar("V")


class Setting(ABC, Generic[V]):
    """Without a `query`, the command's header and a question mark. An empty one means there is none."""

    def __init__(self, command: str, query: str | None = None, *, size: int | None = None) -> None:
        self.command = command
        self.query = command.partition(" ")[0] + "?" if query is None else query
        self.size = size
        """The length of a reply that has no terminator."""

    @abstractmethod
    def spell(self, value: V) -> str: ...

    @abstractmethod
    def parse(self, reply: str) -> V:
        """Raises `ValueError` for a garbled reply."""

    def agrees(self, found: V, wanted: V) -> bool:
        return found == wanted


class Number(Setting[float]):
    def __init__(
        self,
        command: str,
        query: str | None = None,
        *,
        decimals: int = 3,
        tolerance: float | None = None,
        unit: str = "",
        size: int | None = None,
    ) -> None:
        """`tolerance` is how far the instrument may round, by default one step of the last decimal."""
        super().__init__(command, query, size=size)
        self._decimals = decimals
        self._tolerance = 10.0**-decimals if tolerance is None else tolerance
        self._unit = unit

    def spell(self, value: float) -> str:
        return f"{value:z.{self._decimals}f}"

    def parse(self, reply: str) -> float:
        return replies.number(reply, self._unit)

    def agrees(self, found: float, wanted: float) -> bool:
        return abs(found - round(wanted, self._decimals)) <= self._tolerance * 1.001


class Range(Number):
    """A range that is chosen by the largest value it must hold, and read back as its full scale."""

    def agrees(self, found: float, wanted: float) -> bool:
        return found >= wanted or super().agrees(found, wanted)


class Switch(Setting[bool]):
    def __init__(
        self,
        command: str,
        query: str | None = None,
        *,
        on: str = "ON",
        off: str = "OFF",
        size: int | None = None,
    ) -> None:
        super().__init__(command, query, size=size)
        self._words = {True: on, False: off}

    def spell(self, value: bool) -> str:
        return self._words[value]

    def parse(self, reply: str) -> bool:
        for value, word in self._words.items():
            if reply.upper() == word.upper():
                return value
        return replies.flag(reply)


class Choice(Setting[str]):
    def __init__(
        self, command: str, query: str | None = None, *, answers: Mapping[str, str] | None = None
    ) -> None:
        """`answers` gives the word that is sent, for each reply that spells it differently."""
        super().__init__(command, query)
        self._answers = answers or {}

    def spell(self, value: str) -> str:
        return value

    def parse(self, reply: str) -> str:
        found = replies.word(reply)
        return self._answers.get(found, found)
