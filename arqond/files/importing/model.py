"""The hardware that an import assumes, since topology files describe none."""

import math
from enum import StrEnum
from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from arqond.files.network import Lifetime
from arqond.model.network import PathModel
from arqond.reading.toml import Table

MIN_RATE_HZ = 1e-9
FIBRE_KM_PER_S = 200_000
_MAX_DELAY_S = 86_400

_Rate = Annotated[float, Field(gt=0, le=1e9)]
_Fidelity = Annotated[float, Field(ge=0.25, le=1)]


class LengthUnit(StrEnum):
    KM = "km"
    M = "m"
    MI = "mi"

    @property
    def km(self) -> float:
        return {"km": 1.0, "m": 0.001, "mi": 1.609344}[self]


class ImportModel(Table):
    """Each field is a flag of `arqond import`. The defaults stand for chains of repeaters."""

    end_nodes: Annotated[int, Field(ge=1, le=1000)] = 2
    egi_rate_hz: _Rate = 500
    egi_fidelity: _Fidelity = 0.99
    swap_success: Annotated[float, Field(gt=0, le=1)] = 0.9
    setup_s: Annotated[float, Field(ge=0, le=86_400)] = 0.01
    backbone_rate_hz: _Rate = 500
    half_rate_km: Annotated[float, Field(gt=0)] = 1000
    loss_db_per_km: Annotated[float, Field(ge=0)] = 0
    backbone_fidelity: _Fidelity = 0.99
    decay_km: Annotated[float, Field(gt=0)] = 20_000
    length_unit: LengthUnit = LengthUnit.KM
    detour: Annotated[float, Field(ge=1, le=100)] = 1
    default_length_km: Annotated[float, Field(ge=0, le=1e9)] | None = None
    path_model: PathModel = PathModel.WAITING
    memory_s: Lifetime = None
    swap_fidelity: _Fidelity = 1

    @field_validator("memory_s")
    @classmethod
    def _check_memory_counts(cls, memory_s: float | None, info: ValidationInfo) -> float | None:
        if memory_s is not None and info.data.get("path_model") is PathModel.BUFFERED:
            raise ValueError("the buffered model would ignore it; use --path-model waiting")
        return memory_s

    @property
    def is_waiting(self) -> bool:
        return self.path_model is PathModel.WAITING

    def delay_s(self, length_km: float) -> float:
        return min(float(f"{length_km / FIBRE_KM_PER_S:.4g}"), _MAX_DELAY_S) * self.is_waiting

    def rate_hz(self, length_km: float) -> float:
        transmitted = math.pow(10, -self.loss_db_per_km * length_km / 10)
        rate_hz = self.backbone_rate_hz * transmitted / (1 + length_km / self.half_rate_km)
        return max(MIN_RATE_HZ, float(f"{rate_hz:.4g}"))

    def fidelity(self, length_km: float) -> float:
        above_noise = (self.backbone_fidelity - 0.25) * math.exp(-length_km / self.decay_km)
        return round(0.25 + above_noise, 5)

    def assumptions(self) -> list[str]:
        loss = f" * 10^(-{self.loss_db_per_km:g} L / 10)" if self.loss_db_per_km else ""
        return [
            "Rates and fidelities come from a model, not from the file or a measurement.",
            f"Each site is a junction with swap success {self.swap_success:g} (--swap-success) "
            f"and swap fidelity {self.swap_fidelity:g} (--swap-fidelity), a hub with one EGI, and "
            f"end nodes: {self.end_nodes} (--end-nodes), the first of them discoverable.",
            f"An EGI gives {self.egi_rate_hz:g} Hz (--egi-rate-hz) at fidelity "
            f"{self.egi_fidelity:g} (--egi-fidelity). EGIs and backbones take {self.setup_s:g} s "
            "to set up (--setup-s).",
            f"A link of L km is a backbone of {self.backbone_rate_hz:g} Hz{loss} / "
            f"(1 + L / {self.half_rate_km:g}) (--backbone-rate-hz, --half-rate-km, "
            "--loss-db-per-km)"
            + ("." if loss else ": a chain of repeaters, with no exponential loss."),
            f"Its fidelity is 0.25 + {self.backbone_fidelity - 0.25:g} * "
            f"exp(-L / {self.decay_km:g}) (--backbone-fidelity, --decay-km).",
            self._of_path_model(),
        ]

    def _of_path_model(self) -> str:
        if not self.is_waiting:
            return "A junction stores many pairs of each link, so no link waits (--path-model)."
        limit = "any time" if self.memory_s is None else f"up to {self.memory_s:g} s"
        return (
            f"A junction stores one pair of each link (--path-model), for {limit} (--memory-s). "
            f"A backbone's delay is L / ({FIBRE_KM_PER_S:,} km/s), as for light in fibre."
        )
