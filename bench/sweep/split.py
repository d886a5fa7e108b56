"""Which runs choose the winner, and which are kept out of the choice to judge it."""

from collections.abc import Sequence
from dataclasses import dataclass

from bench.errors import InputError
from bench.lineup import Lineup
from bench.logs import fingerprint, no_reference
from db.records import RunRecord, RunRef
from db.store import Store

HOLD_OUT_EVERY = 3


@dataclass(frozen=True)
class Split:
    choosing: Sequence[RunRecord]
    held_out: Sequence[RunRecord]
    trained_on: Sequence[RunRecord]
    """Those of `choosing` that the model or a network was made from."""
    warnings: Sequence[str]

    @property
    def runs(self) -> list[RunRecord]:
        return [*self.choosing, *self.held_out]


def split_runs(
    store: Store,
    lineup: Lineup,
    runs: Sequence[RunRef] = (),
    campaign: str | None = None,
    hold_out: Sequence[RunRef] = (),
) -> Split:
    """Without `hold_out`: the last run by number, and every third before it, of those that may be."""
    if bool(runs) == (campaign is not None):
        raise InputError("give either runs or --campaign")
    held_out = _named(store, hold_out)
    offered, warnings = (_named(store, runs), []) if campaign is None else _campaign(store, campaign)
    distinct, repeats = _without_repeats([*held_out, *offered])
    made_from = {each for network in lineup.networks for each in network.made_from}
    made_from.update(lineup.model.made_from if lineup.model else ())
    trained_on = [run for run in distinct if {fingerprint(run), run.uuid} & made_from]
    if seen := [run for run in held_out if run in trained_on]:
        raise InputError(f"run {seen[0].label} cannot be held out: the model or a network was made from it")
    unseen = [run for run in distinct if run not in trained_on]
    held_out = [run for run in distinct if run in held_out] or unseen[::-HOLD_OUT_EVERY][::-1]
    if not held_out:
        raise InputError(
            "there is no run to hold out: the model or a network was made from every one. Add another run"
        )
    if not (choosing := [run for run in distinct if run not in held_out]):
        raise InputError(
            "a sweep needs a run to choose on and a different one to hold out, "
            f"but holding out {', '.join(run.label for run in held_out)} leaves none"
        )
    return Split(choosing, held_out, trained_on, [*warnings, *repeats])


def _named(store: Store, references: Sequence[RunRef]) -> list[RunRecord]:
    runs = {run.number: run for run in map(store.run, references)}
    for run in runs.values():
        if run.anchor is None:
            raise InputError(no_reference(run))
    return [runs[number] for number in sorted(runs)]


def _campaign(store: Store, name: str) -> tuple[list[RunRecord], list[str]]:
    runs = store.campaign_runs(name)
    if not (usable := [run for run in runs if run.anchor]):
        raise InputError(f"no run of campaign {name} can be scored: {no_reference(runs[0])}")
    return usable, [f"run {run.label} is left out: it has no reference SOC" for run in runs if not run.anchor]


def _without_repeats(runs: Sequence[RunRecord]) -> tuple[list[RunRecord], list[str]]:
    """A file that was imported twice must not end up on both sides."""
    distinct: dict[str, RunRecord] = {}
    warnings = []
    for run in runs:
        first = distinct.setdefault(fingerprint(run), run)
        if first.number != run.number:
            warnings.append(f"run {run.label} is left out: it has the same measurements as run {first.label}")
    return list(distinct.values()), list(dict.fromkeys(warnings))
