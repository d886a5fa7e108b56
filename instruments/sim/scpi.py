"""A SCPI interpreter. A model declares its commands in the notation of a manual.

In `[SOURce#:]CURRent[:LEVel]`, capitals are the short form, brackets are optional and `#` is a port.
A port can also be given as a first argument `CH2` or a last argument `(@2)`.
"""

import functools
import re
from abc import abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

from instruments.sim.instrument import SimulatedInstrument, Site


class Request(NamedTuple):
    port: int
    arguments: tuple[str, ...]

    @property
    def argument(self) -> str:
        if len(self.arguments) != 1:
            raise Refused(-109, "Missing parameter")
        return self.arguments[0]


Handler = Callable[[Request], str | None]


class Refused(Exception):
    """Becomes an entry in the error queue."""

    def __init__(self, code: int, message: str) -> None:
        self.entry = code, message


@functools.cache
def _compile(notation: str) -> re.Pattern[str]:
    pattern = re.escape(notation).replace(r"\[", "(?:").replace(r"\]", ")?")
    pattern = re.sub(r"[a-z]+", lambda tail: f"(?:{tail[0].upper()})?", pattern)
    return re.compile(":?" + pattern.replace(r"\#", r"(?P<port>\d)?"))


def to_number(text: str, unit: str = "") -> float:
    text = text.removesuffix(unit).strip()
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d{1,2})?", text, re.A):
        raise Refused(-104, "Data type error")
    return float(text)


class ScpiInstrument(SimulatedInstrument):
    identity: str
    """With `{serial}` in it."""
    error_format = '{code},"{message}"'
    number_format = ".6f"
    flag_words = ("0", "1")
    reply_separator = ";"
    clamps = False
    """Whether a number that is out of range is silently clamped, rather than refused."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.settings: defaultdict[int, dict[str, Any]] = defaultdict(lambda: dict(self._defaults))
        """By port and name."""
        self.selected_port = 1
        self.errors: deque[tuple[int, str]] = deque(maxlen=20)
        self._defaults: dict[str, Any] = {}
        self._commands: list[tuple[str, Handler]] = []
        self._find = functools.lru_cache(maxsize=256)(self._find_handler)
        self._parse = functools.lru_cache(maxsize=64)(self._parse_command)
        self.on("*IDN?", lambda _: self.identity.format(serial=site.serial))
        self.declare()

    @abstractmethod
    def declare(self) -> None:
        """Declare the model's commands. A later declaration wins over an earlier one."""

    def declare_common(self) -> None:
        """What nearly every instrument has, though not a Korad or an F4T."""
        self.on("*OPC?", lambda _: "1")
        self.on("*CLS", lambda _: self.errors.clear())
        self.on("*RST", lambda _: self.reset())
        self.on("SYSTem:ERRor[:NEXT]?", lambda _: self.next_error())

    def next_error(self) -> str:
        code, message = self.errors.popleft() if self.errors else (0, "No error")
        return self.error_format.format(code=code, message=message)

    def reset(self) -> None:
        self.settings.clear()

    def on(self, notation: str, handler: Handler) -> None:
        self._commands.append((notation, handler))

    def ignore(self, *notations: str) -> None:
        """Commands that are accepted and change nothing that is simulated."""
        for notation in notations:
            self.on(notation, lambda _: None)

    def setting(
        self,
        notation: str,
        name: str,
        default: Any,
        parse: Callable[[Request], Any],
        spell: Callable[[Any], str],
        then: Callable[[int], object] | None = None,
    ) -> None:
        """A command that stores a value under `name`, and its query. `then` is called with the port."""

        def store(request: Request) -> None:
            self.settings[request.port][name] = parse(request)
            if then:
                then(request.port)

        self._defaults[name] = default
        self.on(notation, store)
        self.on(notation + "?", lambda request: spell(self.settings[request.port][name]))

    def number(
        self,
        notation: str,
        name: str,
        default: float = 0.0,
        *,
        low: float = 0.0,
        high: float | Callable[[int], float] = inf,
        unit: str = "",
        then: Callable[[int], object] | None = None,
    ) -> None:
        def parse(request: Request) -> float:
            highest = high(request.port) if callable(high) else high
            if request.argument in ("MIN", "MAX"):
                return low if request.argument == "MIN" else highest
            value = to_number(request.argument, unit)
            if not (self.clamps or low <= value <= highest):
                raise Refused(-222, "Data out of range")
            return min(max(value, low), highest)

        self.setting(notation, name, default, parse, lambda v: format(v, self.number_format) + unit, then)

    def ranges(self, notation: str, name: str, full_scales: Sequence[float], default: float) -> None:
        """Chooses the smallest range that holds the number sent, and answers with its full scale."""

        def parse(request: Request) -> float:
            if request.argument in ("MIN", "MAX"):
                return full_scales[0 if request.argument == "MIN" else -1]
            if fitting := [scale for scale in full_scales if scale >= to_number(request.argument)]:
                return fitting[0]
            raise Refused(-222, "Data out of range")

        self.setting(notation, name, default, parse, lambda scale: format(scale, self.number_format))

    def flag(
        self, notation: str, name: str, default: bool = False, then: Callable[[int], object] | None = None
    ) -> None:
        self.setting(notation, name, default, self.to_flag, lambda value: self.flag_words[value], then)

    def choice(
        self,
        notation: str,
        name: str,
        answers: Mapping[str, str],
        then: Callable[[int], object] | None = None,
    ) -> None:
        """Stores, and answers with, the value for the word that was sent. The first is the default."""

        def parse(request: Request) -> str:
            for word, answer in answers.items():
                if _compile(word).fullmatch(request.argument.strip("\"'")):
                    return answer
            raise Refused(-224, "Illegal parameter value")

        self.setting(notation, name, next(iter(answers.values())), parse, str, then)

    @staticmethod
    def to_flag(request: Request) -> bool:
        if request.argument not in ("ON", "OFF", "1", "0"):
            raise Refused(-224, "Illegal parameter value")
        return request.argument in ("ON", "1")

    def execute(self, message: str) -> str | None:
        """An unknown query gets no reply, and all that follows a refused command is dropped."""
        answers = []
        try:
            for command in message.split(";"):
                if command := command.strip(" \r\0"):
                    handler, port, arguments = self._parse(command)
                    answer = self.obey(
                        handler, Request(port or self.selected_port, arguments), "?" in command
                    )
                    if answer is not None:
                        answers.append(answer)
        except Refused as refusal:
            self.errors.append(refusal.entry)
        return self.reply_separator.join(answers) if answers else None

    def obey(self, handler: Handler, request: Request, is_query: bool) -> str | None:
        """Override to act before or after every command."""
        return handler(request)

    def _parse_command(self, command: str) -> tuple[Handler, int | None, tuple[str, ...]]:
        header, _, rest = command.upper().partition(" ")
        handler, port = self._find(header)
        arguments = [argument.strip() for argument in re.split(r",(?![^(]*\))", rest)] if rest else []
        if arguments and (named := re.fullmatch(r"CH([0-9])", arguments[0])):
            port, arguments = int(named[1]), arguments[1:]
        elif arguments and (listed := re.fullmatch(r"\(@([0-9]{1,3})\)", arguments[-1])):
            port, arguments = int(listed[1]), arguments[:-1]
        return handler, port, tuple(arguments)

    def _find_handler(self, header: str) -> tuple[Handler, int | None]:
        for notation, handler in reversed(self._commands):
            if match := _compile(notation).fullmatch(header):
                port = match.groupdict().get("port")
                return handler, int(port) if port else None
        raise Refused(-113, "Undefined header")
