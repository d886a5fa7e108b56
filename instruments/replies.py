"""Strict readers of replies. Each raises `ValueError` for anything but a whole, well-formed reply."""

import re

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) ?([A-Za-z]*)", re.A)
_ERROR_ENTRY = re.compile(r"([+-]?\d+)(?:[, ] *([ -~]*))?", re.A)
_FLAGS = {"1": True, "ON": True, "YES": True, "0": False, "OFF": False, "NO": False}


def number(reply: str, unit: str = "") -> float:
    """A decimal number, which may be followed by `unit`."""
    match = _NUMBER.fullmatch(reply)
    if not match or match[2] not in ("", unit):
        raise ValueError("not a number")
    return float(match[1])


def numbers(reply: str, *units: str) -> list[float]:
    """As many comma-separated numbers as there are units."""
    return [number(field.strip(), unit) for field, unit in zip(reply.split(","), units, strict=True)]


def integer(reply: str) -> int:
    """A status word, in decimal or as `0x0224`."""
    if not re.fullmatch(r"\+?\d+|0[xX][0-9a-fA-F]+", reply, re.A):
        raise ValueError("not a status word")
    return int(reply, 16 if "x" in reply.lower() else 10)


def flag(reply: str) -> bool:
    try:
        return _FLAGS[reply.upper().removeprefix("+")]
    except KeyError:
        raise ValueError("neither on nor off") from None


def word(reply: str, *allowed: str) -> str:
    """One of the allowed words, or any word if none is given; in capitals and without quotes."""
    found = reply.strip('"').upper()
    if not (found in allowed if allowed else re.fullmatch(r"[A-Z][\w:]*", found, re.A)):
        raise ValueError("not an expected word")
    return found


def text(reply: str) -> str:
    if not (reply.isascii() and reply.isprintable()):
        raise ValueError("not text")
    return reply


def error_entry(reply: str) -> tuple[int, str]:
    """The code and the message of an entry in the error queue."""
    match = _ERROR_ENTRY.fullmatch(reply)
    if not match:
        raise ValueError("not an error entry")
    return int(match[1]), (match[2] or "").strip('"')
