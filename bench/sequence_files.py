"""Finds what a sequence's name means: a built-in, a TOML file, a profile file or a stored run."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bench.cell import Cell
from bench.conditions import Conditions
from bench.errors import InputError
from bench.files import read_toml
from db.errors import DataError
from db.importing import read_profile
from db.records import RunRecord
from db.store import Store
from estimators.reference import hold_last
from sequences import builtins
from sequences.loading import for_profile, from_document
from sequences.profiles import Profile
from sequences.steps import Sequence


@dataclass(frozen=True)
class SequenceFinder:
    db: str | Path
    prepare: bool
    parameters: Mapping[str, str]
    warnings: list[str] = field(default_factory=list)
    """What the user should know about the sequences found so far."""

    def find(
        self,
        reference: str | list[object],
        folder: Path,
        cell: Cell,
        temperature_c: float | None,
        has_chamber: bool,
    ) -> Sequence:
        """A list is taken as the steps of a sequence file."""

        def written(document: Mapping[str, object], name: str, folder: Path) -> Sequence:
            return from_document(
                document,
                cell.spec(),
                name=name,
                temperature_c=temperature_c,
                prepare=self.prepare,
                parameters=self.parameters,
                has_chamber=has_chamber,
                find_profile=functools.partial(self.profile, folder=folder),
            )

        if isinstance(reference, list):
            return written({"steps": reference}, "steps", folder)
        path = folder / reference
        if path.suffix.lower() == ".toml":
            return written(read_toml(path), path.name, path.parent)
        parameters = dict(self.parameters)
        if reference.lower() in builtins.NAMES:
            build = functools.partial(builtins.build, reference)
            parameters |= self._without_cold_regen(reference.lower(), cell, temperature_c)
        else:
            build = functools.partial(for_profile, self.profile(reference, folder, is_whole_test=True))
        return build(
            cell.spec(),
            temperature_c=temperature_c,
            prepare=self.prepare,
            parameters=parameters,
            has_chamber=has_chamber,
        )

    def _without_cold_regen(self, name: str, cell: Cell, temperature_c: float | None) -> dict[str, str]:
        """A built-in fits itself to the cell, unless the user has chosen."""
        has_regen = any(each.name == "regen" for each in builtins.describe()[name].parameters)
        is_chosen = "regen" in map(str.lower, self.parameters)
        coldest_c = cell.limits.min_charge_temperature_c
        if not has_regen or is_chosen or temperature_c is None or temperature_c >= coldest_c:
            return {}
        self.warnings.append(
            f"at {temperature_c:g} °C regen is left out, because min_charge_temperature_c = {coldest_c:g}"
        )
        return {"regen": "false"}

    def profile(self, reference: str, folder: Path, is_whole_test: bool = False) -> Profile:
        """A file, or a stored run. `fuds@7` is the run `fuds` from its step 7 on."""
        path = folder / reference
        if path.is_file():
            table = read_profile(path)
            self.warnings.extend(table.warnings)
            make = Profile.from_samples if table.is_log else Profile.from_points
            return make(path.name, table.time_s, table.values, table.quantity)
        try:
            with Store(self.db) as store:
                run, from_step = _run_and_step(store, reference)
                start = Conditions(from_step=from_step).start_index(store, run)
                samples = store.samples(run, max(start - 1, 0))
        except DataError as error:
            kinds = f"a built-in sequence ({', '.join(builtins.NAMES)}), " * is_whole_test
            raise InputError(f"{reference!r} is not {kinds}a file or a stored run ({error})") from error
        current_a = np.nan_to_num(hold_last(samples.current_a[::-1], np.nan)[::-1])
        return Profile.from_samples(reference, samples.time_s, current_a, "current")


def _run_and_step(store: Store, reference: str) -> tuple[RunRecord, int | None]:
    name, _, step = reference.rpartition("@")
    try:
        return store.run(reference), None
    except DataError:
        if not (name and step.isdecimal() and len(step) < 10):
            raise
    return store.run(name), int(step)
