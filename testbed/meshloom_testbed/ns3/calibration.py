"""What a lone link carries at each signal level, measured in ns-3 once for each kind of radio."""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from meshloom_testbed.ns3.process import Progress, quiet
from meshloom_testbed.ns3.script import Script
from meshloom_testbed.ns3.settings import HEARD_DBM, NOISE_DBM, Phy, RateControl


@dataclass(frozen=True, slots=True)
class RateCurve:
    levels_dbm: tuple[float, ...]
    """In steps of 1 dB."""
    mbps: tuple[float, ...]
    """UDP payload, with no tunnel."""

    def mbps_at(self, dbm: float) -> float:
        return round(float(np.interp(dbm, self.levels_dbm, self.mbps)), 1) if dbm >= HEARD_DBM else 0.0

    def levels_for(self, mbps: float) -> tuple[float, float]:
        """Return the range of levels at which a link has about this capacity, or as near as the radio can."""
        points = list(zip(self.levels_dbm, self.mbps, strict=True))
        least = next(dbm for dbm, rate in points if rate >= 0.96 * min(mbps, self.mbps[-1]))
        too_fast = next((dbm for dbm, rate in points if rate > 1.25 * mbps), math.inf)
        return least, max(least, too_fast - 1)


def calibrate(phy: Phy, rate_control: RateControl = "ideal", progress: Progress = quiet) -> RateCurve:
    # The noise, and with it the level that the fastest rate needs, grows with width.
    noise_dbm = NOISE_DBM + 10 * math.log10(phy.width_mhz / 20)
    fastest_dbm = noise_dbm + {"a": 25, "n": 29, "ac": 35}[phy.standard]
    levels = tuple(HEARD_DBM + 0.5 + step for step in range(round(fastest_dbm - HEARD_DBM)))
    script = Script(phy, rate_control)
    for channel, dbm in enumerate(levels):
        # Offering more than Shannon's limit would only cost time.
        most = phy.width_mhz * phy.streams * math.log2(1 + 10 ** ((dbm - noise_dbm) / 10))
        script.lone_link(channel, dbm, round(min(0.6 * most, 1.15 * phy.top_mbps), 1))
    warm_up_s, seconds = (
        (2.0, 1.0) if rate_control == "minstrel" else (0.1, 0.25 if phy.top_mbps < 200 else 0.1)
    )
    counters = script.run(
        f"Measuring the rates of {phy}, once", warm_up_s, seconds, 0, progress, remember=True
    )
    rates = (round(flow.received_bytes * 8e-6 / seconds, 1) for flow in counters.flows)
    return RateCurve(levels, tuple(accumulate(rates, max)))
