"""What sets each cycler's tables apart from any other table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from db.importing.quantities import key_of


@dataclass(frozen=True, eq=False)
class Vendor:
    """A table is a vendor's if every word of one signature starts a header's key, or if it has one of
    the `labels`, which keep their punctuation.

    `names` take precedence over the common ones. `started` labels the preamble's line with the start date.
    `verbatim` marks a format whose net counters are by definition signed and never reset.
    """

    name: str
    signatures: tuple[str, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    started: str | None = None
    verbatim: bool = False
    labels: tuple[str, ...] = ()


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
    Vendor("BDF", labels=("test time / s", "test_time_second"), verbatim=True),
)
GENERIC = Vendor("generic")


def recognise(headers: Collection[str]) -> Vendor:
    keys, labels = [key_of(header) for header in headers], {header.lower() for header in headers}

    def signed(signature: str) -> bool:
        return all(any(key.startswith(word) for key in keys) for word in signature.split())

    def matches(vendor: Vendor) -> bool:
        return any(map(signed, vendor.signatures)) or not labels.isdisjoint(vendor.labels)

    return next(filter(matches, VENDORS), GENERIC)
