"""How a model frames and paces its messages."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Wire:
    identity: str
    """A regular expression that is found, in any letter case, in this model's identity and no other reply."""
    identity_query: str = "*IDN?"
    write_terminator: str = "\n"
    serial_write_terminator: str | None = None
    """If it differs on a serial port."""
    read_terminator: str = "\n"
    """If empty, a reply ends at its stated size or when the line goes quiet."""
    quiet_s: float = 0.05
    prefix: str = ""
    """Put before every message, as on an addressed line."""
    gap_s: float = 0.0
    """The pause after any message or reply."""
    set_gap_s: float = 0.0
    """The pause after a command that has no reply, if that is longer."""
    read_delay_s: float = 0.0
    """The pause between a query and reading its reply."""
    timeout_s: float = 2.0
    baud: int = 9600
    spare_terminator: str = ""
    """Sent after a first identity query that goes unanswered, for a family whose framing varies."""
    for_model: Callable[["Wire", str], "Wire"] = lambda wire, identity: wire
    """The framing and pacing to use once the identity is known."""
    advice: str = ""
    """What to check if the instrument does not answer at all."""
