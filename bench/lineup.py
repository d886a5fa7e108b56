"""The estimators of a test or a comparison, with the model and networks that they use."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from bench.files import read_json, read_toml
from bench.logs import fingerprint
from db.records import NewTrack, RunRecord
from estimators import networks as learned
from estimators import registry
from estimators.base import Estimator
from estimators.model import CellModel
from estimators.networks.network import Network
from estimators.registry import Spec
from estimators.specs import parse_specs

UNKNOWN_SOC = 0.5


@dataclass(frozen=True)
class Lineup:
    specs: Sequence[Spec]
    model: CellModel | None = None
    networks: Sequence[Network] = ()

    @classmethod
    def of(
        cls,
        estimators: str | None = None,
        model: CellModel | str | Path | None = None,
        networks: Sequence[Network | str | Path] = (),
        settings: str | Path | None = None,
    ) -> Self:
        """From what `--estimators`, `--model`, `--network` and `--settings` take, or from loaded objects."""
        if isinstance(model, str | Path):
            model = CellModel.from_json(read_json(model), str(model))
        loaded = [
            each if isinstance(each, Network) else Network.from_json(read_json(each), str(each))
            for each in networks
        ]
        specs = parse_specs(
            estimators,
            has_model=model is not None,
            network_kinds=[network.kind for network in loaded],
            settings=None if settings is None else read_toml(settings),
            source=str(settings),
        )
        for spec in specs:
            if spec.method in learned.METHODS:
                learned.choose(spec.method, spec.settings, loaded)
        return cls(specs, model, loaded)

    def to_json(self) -> dict[str, Any]:
        """Complete, so that no file is needed to make the same estimators again."""
        return {
            "estimators": [asdict(spec) for spec in self.specs],
            "model": self.model and self.model.to_json(),
            "networks": [network.to_json() for network in self.networks],
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls(
            [Spec(**spec) for spec in document["estimators"]],
            document["model"] and CellModel.from_json(document["model"], "the stored model"),
            [Network.from_json(network, "a stored network") for network in document["networks"]],
        )

    def create(
        self,
        spec: Spec,
        initial_soc: float,
        capacity_ah: float,
        *,
        carried: Mapping[str, float] | None = None,
        previous_capacity_ah: float | None = None,
    ) -> Estimator:
        """Close it when done."""
        return registry.create(
            spec,
            initial_soc=initial_soc,
            capacity_ah=capacity_ah,
            model=self.model,
            networks=self.networks,
            carried=carried,
            previous_capacity_ah=previous_capacity_ah,
        )

    def starting_soc(
        self, reference: float | None, initial_error: float, voltage_v: float | None, temperature_c: float
    ) -> float:
        """The first sample's reference, or else its voltage read as OCV, plus the error. Never clipped."""
        if reference is not None and math.isfinite(reference):
            return float(reference) + initial_error
        if self.model is None or voltage_v is None or not math.isfinite(voltage_v):
            return UNKNOWN_SOC + initial_error
        return min(max(self.model.soc_at(voltage_v, temperature_c), 0.0), 1.0) + initial_error

    def trained_on(self, spec: Spec, run: RunRecord) -> bool:
        """Whether the model or network behind an estimator was made from this run."""
        made_from: Sequence[str] = ()
        if spec.method in learned.METHODS:
            made_from = learned.choose(spec.method, spec.settings, self.networks).made_from
        elif self.model is not None and spec.method != "coulomb":
            made_from = self.model.made_from
        return fingerprint(run) in made_from or run.uuid in made_from

    def tracks(self, run: RunRecord) -> list[NewTrack]:
        """What the store keeps of each estimator from the start."""
        return [NewTrack(**asdict(spec), trained_on=self.trained_on(spec, run)) for spec in self.specs]
