"""Splits a step, written as a string or as a table, into its action and its clauses."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from sequences.errors import SequenceError
from sequences.units import quoted, unknown

MAX_STEP_CHARACTERS = 1000

_COMMON = ("for", "until", "period")
CLAUSES = {
    "rest": _COMMON,
    "charge": (*_COMMON, "clip", "max_current"),
    "discharge": (*_COMMON, "clip", "max_current"),
    "hold": (*_COMMON, "max_current"),
    "soak": ("for", "period", "tolerance", "timeout"),
    "run": (*_COMMON, "clip", "scale", "peak", "repeat", "regen"),
}
_SYNONYMS = {"duration": "for", "dwell": "for", "max_current_a": "max_current", "time_out": "timeout"}

_KEYWORDS = re.compile(
    r"""\b(?:
        (?P<for>(?:or\s)?for|dwell) | (?P<until>(?:or\s)?until) | (?P<period>period)
      | (?P<clip>clip(?:ped|ping)?(?:\sat)?) | (?P<max_current>max(?:\scurrent)?|limited\sto)
      | (?P<tolerance>tolerance|within) | (?P<timeout>time-?\s?out)
      | (?P<scale>scaled?(?:\sby)?) | (?P<peak>(?:at\s)?peak|at)
      | (?P<once>once) | (?P<repeated>repeated(?:ly)?) | (?P<no_regen>(?:without|no)\sregen)
      | (?P<times>[0-9]+)\stimes
    )(?![a-z])""",
    re.IGNORECASE | re.VERBOSE,
)
_FLAGS = {"once": ("repeat", "false"), "repeated": ("repeat", "true"), "no_regen": ("regen", "false")}
_SEPARATORS = re.compile(r"[();]|,(?![0-9])")
_PROFILE_NAME = re.compile(r""""([^"]+)"|'([^']+)'|([^"]+?\.(?:csv|tsv|txt))(?![^\s,;(])|([^\s,;(]+)""", re.I)


@dataclass(frozen=True)
class Phrase:
    """A step whose values are still as the user wrote them."""

    text: str
    verb: str
    target: str
    clauses: dict[str, object]

    def __post_init__(self) -> None:
        if any(unicodedata.category(character) == "Cc" for character in self.text):
            raise SequenceError("a step cannot contain control characters")
        if self.verb == "rest" and self.target:
            raise SequenceError(f"cannot understand {quoted(self.target)}; write 'Rest for 10 minutes'")
        if self.verb != "rest" and not self.target:
            raise SequenceError(f"nothing says what to {self.verb}{'' if self.verb == 'run' else ' at'}")
        for clause in self.clauses:
            if clause not in CLAUSES[self.verb]:
                raise unknown(f"{self.verb} option", clause, CLAUSES[self.verb])


def read_step(entry: object) -> Phrase:
    if len(str(entry)) > MAX_STEP_CHARACTERS:
        raise SequenceError(f"a step can be {MAX_STEP_CHARACTERS} characters long at most")
    if isinstance(entry, str):
        return _read_string(" ".join(entry.split()))
    if isinstance(entry, Mapping):
        return _read_table(normalise_keys(entry))
    raise SequenceError("a step must be a string or a table")


def normalise_keys(table: Mapping[str, object]) -> dict[str, object]:
    """Keys in lower case, with underscores."""
    normalised: dict[str, object] = {}
    for key, value in table.items():
        _add(normalised, str(key).strip().lower().replace("-", "_"), value)
    return normalised


def _add(clauses: dict[str, object], name: str, value: object) -> None:
    if name in clauses:
        raise SequenceError(f"{quoted(name)} is given twice")
    clauses[name] = value


def _read_string(text: str) -> Phrase:
    word, _, rest = text.partition(" ")
    verb = word.lower()
    if verb not in CLAUSES:
        raise unknown("action", word, CLAUSES)
    if verb == "run" and (name := _PROFILE_NAME.match(rest)):
        stray, clauses = _read_clauses(rest[name.end() :])
        if stray:
            raise SequenceError(f"cannot understand {quoted(stray)}; a name with spaces needs quotes")
        return Phrase(text, verb, next(filter(None, name.groups())), clauses)
    target, clauses = _read_clauses(re.sub(r"^at\b", "", rest, flags=re.IGNORECASE))
    return Phrase(text, verb, target, clauses)


def _read_clauses(text: str) -> tuple[str, dict[str, object]]:
    """What stands before the first keyword, and the value after each keyword."""
    lead = ""
    clauses: dict[str, object] = {}
    for position, part in enumerate(map(str.strip, _SEPARATORS.split(text))):
        if position and part.lower().endswith("period"):
            part = f"period {part[: -len('period')]}"
        keywords = list(_KEYWORDS.finditer(part))
        stops = [keyword.start() for keyword in keywords] + [len(part)]
        before = part[: stops[0]].strip()
        if position == 0:
            lead = before
        elif before:
            raise SequenceError(f"cannot understand {quoted(before)}")
        for keyword, stop in zip(keywords, stops[1:], strict=True):
            _add_clause(clauses, keyword, part[keyword.end() : stop].strip())
    return lead, clauses


def _add_clause(clauses: dict[str, object], keyword: re.Match[str], value: str) -> None:
    name = str(keyword.lastgroup)
    if name in _FLAGS or name == "times":
        if value:
            raise SequenceError(f"cannot understand {quoted(value)}")
        name, value = _FLAGS.get(name) or ("repeat", keyword["times"])
    if not value:
        raise SequenceError(f"{keyword[0]!r} needs a value")
    if name == "for" and len(parts := re.split(r"\bor\b", value, maxsplit=1, flags=re.IGNORECASE)) == 2:
        _add(clauses, "for", parts[0].strip())
        name, value = "until", parts[1]
    if name == "until" and name in clauses:
        clauses[name] = f"{clauses[name]} or {value}"
    else:
        _add(clauses, name, value)


def _read_table(table: dict[str, object]) -> Phrase:
    actions = [key for key in table if key in CLAUSES or key == "step"]
    if len(actions) != 1:
        raise SequenceError(f"a table needs exactly one of the keys {', '.join(CLAUSES)}, step or steps")
    action = actions[0]
    value = table.pop(action)
    if action == "step":
        base = _read_string(" ".join(str(value).split()))
    elif action == "rest":
        base = Phrase("Rest", action, "", {}) if value is True else _read_string(f"Rest for {value}")
    else:
        text = f"Run {value}" if action == "run" else f"{action.capitalize()} at {value}"
        base = Phrase(text, action, str(value), {})
    clauses, text = dict(base.clauses), base.text
    for key, setting in table.items():
        name = _SYNONYMS.get(key, key)
        _add(clauses, name, f"{setting} A" if key == "max_current_a" else setting)
        shown = " or ".join(map(str, setting)) if isinstance(setting, list) else setting
        text += f" {name} {shown}" if name in ("for", "until") else f" ({name} {shown})"
    return Phrase(text, base.verb, base.target, clauses)
