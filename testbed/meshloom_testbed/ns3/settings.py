"""What a simulation runs: the traffic, the radios, the propagation and the time."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from meshloom_schemas.base import Model, NotBoolean
from meshloom_schemas.errors import InputError

Standard = Literal["a", "n", "ac"]
RateControl = Literal["ideal", "minstrel"]

NOISE_DBM = -94.0
HEARD_DBM = -90.0
"""ns-3's noise on 20 MHz, and the weakest frame that the program's radios notice."""

_WIDTHS_MHZ = {"a": (20,), "n": (20, 40), "ac": (20, 40, 80, 160)}


@dataclass(frozen=True, slots=True)
class Phy:
    """A kind of radio."""

    standard: Standard
    width_mhz: int = 20
    streams: int = 1

    def __str__(self) -> str:
        if self.standard == "a":
            return "802.11a"
        return f"802.11{self.standard} ({self.width_mhz} MHz, {self.streams}x{self.streams}, aggregation)"

    @property
    def top_mbps(self) -> float:
        """Roughly the most that a lone link carries."""
        return {"a": 30.0, "n": 60.0, "ac": 72.0}[self.standard] * self.streams * self.width_mhz / 20


_PHYS = (
    *(Phy("a"), Phy("n"), Phy("n", 20, 2), Phy("n", 40, 2)),
    *(Phy("ac"), Phy("ac", 20, 2), Phy("ac", 40, 2), Phy("ac", 80, 2), Phy("ac", 160, 2)),
)


class Settings(Model):
    traffic: Literal["udp", "tcp"] = "udp"
    offer: Literal["planned", "asked", "unlimited"] = "planned"
    """What each source sends: the plan's rate, the demand's, or all that it can."""
    standard: Standard | None = None
    width_mhz: Literal[20, 40, 80, 160] | None = None
    """Of the channels that the plan gives no width."""
    streams: Annotated[int, Field(ge=1, le=4), NotBoolean] | None = None
    rate_control: RateControl = "ideal"
    shadowing_db: Annotated[float, Field(ge=0, le=30), NotBoolean] = 0.0
    tx_power_dbm: Annotated[float, Field(ge=-30, le=100), NotBoolean] | None = None
    path_loss_exponent: Annotated[float, Field(ge=1, le=8), NotBoolean] | None = None
    seconds: Annotated[float, Field(ge=0.1, le=3600), NotBoolean] = 3.0
    warm_up_s: Annotated[float, Field(ge=0.1, le=3600), NotBoolean] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32), NotBoolean] = 0

    @model_validator(mode="after")
    def _radio_exists(self) -> Self:
        if self.standard and (self.width_mhz or 20) not in _WIDTHS_MHZ[self.standard]:
            raise ValueError(f"802.11{self.standard} has no channels of {self.width_mhz} MHz")
        if self.standard == "a" and (self.streams or 1) > 1:
            raise ValueError("802.11a has only one stream")
        return self

    def phy_for(self, mbps: float, planned_mhz: int = 20) -> Phy:
        """Return the slowest radio that these settings allow, for a link this fast and a block this wide."""
        widest = max(planned_mhz, self.width_mhz or 20)
        allowed = [
            Phy(phy.standard, self.width_mhz or phy.width_mhz, self.streams or phy.streams)
            for phy in _PHYS
            if self.standard in (None, phy.standard) and widest in _WIDTHS_MHZ[phy.standard]
            if (phy.standard != "a" or (self.streams or 1) == 1)
            and (planned_mhz == 20 or phy.width_mhz == 20)
        ]
        if not allowed:
            raise InputError(f"the plan has a channel of {widest} MHz, and 802.11{self.standard} has none")
        return next((phy for phy in allowed if phy.top_mbps >= 0.9 * mbps), allowed[-1])

    @property
    def settling_s(self) -> float:
        """Minstrel and TCP each take about 2 s to find their rates."""
        return self.warm_up_s or (2.0 if self.rate_control == "minstrel" or self.traffic == "tcp" else 0.5)
