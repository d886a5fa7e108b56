"""What sets each cycler's tables apart from any other table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Vendor:
    """A table is a vendor's if every word of one signature starts a header's key.

    `names` take precedence over the common ones. `started` labels the preamble's line with the start date.
    `verbatim` marks a format whose net counters are by definition signed and never reset.
    """

    name: str
    signatures: tuple[str, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    started: str | None = None
    verbatim: bool = False


VENDORS = (
    Vendor(
        "Neware",
        (
            "datapoint steptype",
            "totaltime stepindex",
            "cumulativetime stepindex",
            "datapoint totaltime",
            "dchgcap",
            "recordid",
            "recordindex relativetime",
            "recordnumber",
            "index stepindex status timestamp",
        ),
        {
            "step_time": "time relativetime timeinstep",
            "date": "date realtime absolutetime",
            "charge_in": "capacitancechg",
            "charge_out": "capacitancedchg",
            "energy_in": "engychg",
            "energy_out": "engydchg",
            "temperature": "auxchtu auxt",
        },
    ),
    Vendor("Arbin", ("datapoint testtime", "testtime stepindex cycleindex")),
    Vendor(
        "Maccor",
        ("rec cyc step", "dpttime"),
        {
            "date": "dpttime",
            "cycle": "cyclec cyclep",
            "mode": "md state",
            "ambient": "evtemp",
            "temperature": "aux+",
        },
    ),
    Vendor(
        "BioLogic",
        ("ewe time", "ecell ns", "ecell qqo"),
        {"voltage": "ecell eweece ewe", "step": "ns", "charge": "qqo"},
        started="Acquisition started on",
    ),
    Vendor(
        "Basytec",
        ("dataset line command",),
        {"step": "line", "mode": "command", "cycle": "cyccount", "charge": "ah", "energy": "wh"},
        started="Start of Test",
    ),
    Vendor("Digatron", ("progtime", "programtime status", "ahaccu")),
    Vendor("Novonix", ("runtime potential",), {"step": "stepnumber"}),
    Vendor("NASA", ("voltagemeasured currentmeasured",)),
    Vendor(
        "BDF",
        ("testtimes voltagev currenta",),
        verbatim=True,
    ),
)
GENERIC = Vendor("table")


def recognise(keys: Collection[str]) -> Vendor:
    def signed(signature: str) -> bool:
        return all(any(key.startswith(word) for key in keys) for word in signature.split())

    return next((vendor for vendor in VENDORS if any(map(signed, vendor.signatures))), GENERIC)
