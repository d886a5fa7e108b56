import asyncio
import contextlib
import random
from collections import deque

import pytest

from instruments import replies
from instruments.clock import VirtualClock
from instruments.errors import LinkError, WrongInstrument
from instruments.link import Link
from instruments.transports.base import Transport
from instruments.wire import Wire
from tests.instruments.harness import Script

IDENTIFY = (b"*IDN?\n", b"ACME,X1,7,1.0\n")


def linked(exchanges, transcript=None, **wire):
    clock = VirtualClock()
    return clock, Link("it", Script(clock, exchanges), Wire("ACME", **wire), clock, transcript)


class SlowEcho(Transport):
    """Answers `7?` with 7, in order, and now and then stalls for longer than the time-out."""

    def __init__(self, clock, dice):
        self.clock, self.dice, self.replies, self.busy_until_s = clock, dice, deque(), 0.0

    async def open(self):
        self.is_open = True

    async def close(self):
        self.is_open = False

    async def write(self, data):
        delay_s = self.dice.uniform(2, 9) if self.dice.random() < 0.05 else 0.01
        self.busy_until_s = max(self.busy_until_s, self.clock.now()) + delay_s
        if self.dice.random() > 0.05:
            self.replies.append(
                (self.busy_until_s, IDENTIFY[1] if data == IDENTIFY[0] else data[:-2] + b"\n")
            )

    async def read(self, timeout_s):
        wait_s = self.replies[0][0] - self.clock.now() if self.replies else float("inf")
        await self.clock.sleep(min(wait_s, timeout_s))
        return self.replies.popleft()[1] if wait_s <= timeout_s else b""

    def take_unread(self):
        return b""


@pytest.mark.parametrize("seed", range(4))
def test_a_reply_always_belongs_to_its_query(seed):
    clock, dice, answers = VirtualClock(), random.Random(seed), {}
    link = Link("it", SlowEcho(clock, dice), Wire("ACME"), clock)

    async def ask(numbers):
        for number in numbers:
            with contextlib.suppress(LinkError, TimeoutError):
                async with asyncio.timeout(dice.choice([0.005, 60, 60, 60])):
                    answers[number] = await link.query(f"{number}?", replies.number)

    async def main():
        await asyncio.gather(ask(range(1000)), ask(range(1000, 2000)))

    clock.run(main())
    assert 800 < len(answers) < 1900
    assert {number: answer for number, answer in answers.items() if number != answer} == {}


@pytest.mark.parametrize(
    "reply",
    [
        b"3.7.1",
        b"3,7",
        b"nan",
        b"inf",
        b"1_0",
        b"3.7 A",
        b"3.\xb7",
        b"3.7\n01",
        b"0x10",
        b"\xb3",
        b"9" * 5000,
    ],
)
def test_a_garbled_reply_is_never_a_number(reply):
    clock, link = linked([IDENTIFY, (b"V?\n", reply + b"\n"), IDENTIFY, (b"V?\n", b"+3.7E+00\r\n\n")])

    async def main():
        with pytest.raises(LinkError, match=r"^it: "):
            await link.query("V?", lambda text: replies.number(text, "V"))
        return await link.query("V?", replies.number)

    assert clock.run(main()) == 3.7


def test_an_unasked_reply_is_discarded():
    clock, link = linked([IDENTIFY, (b"SET\n", b"1\n"), IDENTIFY, (b"V?\n", b"3.7\n")])

    async def main():
        await link.write("SET")
        return await link.query("V?", replies.number)

    assert clock.run(main()) == 3.7


def test_replies_without_a_terminator_end_by_size_or_silence():
    exchanges = [(b"*IDN?", b"ACME V2.0\xbc"), (b"I?", b"1.500K"), (b"S?", b"\n")]
    clock, link = linked(exchanges, write_terminator="", read_terminator="")

    async def main():
        return (
            await link.identify(),
            await link.query("I?", replies.number, 5),
            await link.query("S?", ord, 1),
        )

    assert clock.run(main()) == ("ACME V2.0", 1.5, 10)


def test_pacing_and_its_transcript():
    lines = []
    exchanges = [IDENTIFY, b"SET\n", (b"V?\n", b"1\n")]
    clock, link = linked(exchanges, lines.append, gap_s=0.1, set_gap_s=0.5, read_delay_s=0.02)

    async def main():
        await link.write("SET")
        await link.query("V?", replies.number)

    clock.run(main())
    assert lines == [
        "0.000 it opened",
        r"0.100 it > *IDN?\n",
        r"0.120 it < ACME,X1,7,1.0\n",
        r"0.220 it > SET\n",
        r"0.720 it > V?\n",
        r"0.740 it < 1\n",
    ]


def test_another_model_is_named():
    clock, link = linked([(b"*IDN?\n", b"OTHER,Y2,8,1.0\n")] * 2)
    with pytest.raises(WrongInstrument, match="OTHER,Y2"):
        clock.run(link.identify())


def test_a_reply_left_over_from_a_dead_process_is_not_another_model():
    clock, link = linked([(b"*IDN?\n", b"CURRENT\n"), IDENTIFY])
    assert clock.run(link.identify()) == "ACME,X1,7,1.0"


def test_a_message_cannot_hold_a_second_line():
    clock, link = linked([IDENTIFY])
    with pytest.raises(ValueError, match="one line"):
        clock.run(link.write("CURR 1\nINP ON"))
