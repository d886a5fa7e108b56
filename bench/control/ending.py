"""How a run ends."""

from typing import Literal

Outcome = Literal["completed", "stopped", "limit", "failed"]

UNCONFIRMED = "OUTPUTS MAY STILL BE ON. SWITCH THEM OFF BY HAND"


class Stop(Exception):
    """Ends a run. `kind` is a stable word for programs; the message is for people."""

    outcome: Outcome = "stopped"

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


class Completed(Stop):
    outcome = "completed"


class Failure(Stop):
    """The bench, a sensor or the store cannot be trusted any more."""

    outcome = "failed"


class LimitPassed(Stop):
    outcome = "limit"


class Overheating(LimitPassed):
    """Also stops every other cell in the same chamber."""
