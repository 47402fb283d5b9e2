"""What the user says about the things that exports leave out."""

from dataclasses import dataclass

from meshloom_controller.importers.countries import allowance_of
from meshloom_controller.importers.summary import Summary
from meshloom_schemas.errors import InputError

DEFAULT_RADIOS = 2
DEFAULT_MBPS = 30.0
DEFAULT_LONGEST_M = 50_000.0
DEFAULT_CHANNELS = (36, 40, 44, 48)


@dataclass(frozen=True, slots=True)
class Options:
    radios: int | None = None
    mbps: float | None = None
    """The capacity of a wireless link of perfect quality."""
    channels: tuple[int, ...] = ()
    country: str | None = None
    radar: bool = False
    range_m: float | None = None
    longest_m: float = DEFAULT_LONGEST_M
    """The length beyond which a radio link is taken for a mistake."""
    wireless: tuple[str, ...] = ()
    wired: tuple[str, ...] = ()
    gateways: tuple[str, ...] = ()
    demand_mbps: float | None = None
    largest_island: bool = False


def choose_channels(options: Options, summary: Summary) -> list[int]:
    if options.country is None:
        if options.radar:
            raise InputError("--radar needs --country")
        if not options.channels:
            summary.add("Assumed", f"channels {_spell(list(DEFAULT_CHANNELS))} (--country, --channels)")
        return list(options.channels or DEFAULT_CHANNELS)
    if options.channels:
        raise InputError("give --country or --channels, not both")
    allowed, country = allowance_of(options.country), options.country.upper()
    channels = sorted(allowed.plain + (allowed.radar if options.radar else []))
    if not channels:
        advice = "add --radar or use --channels" if allowed.radar else "use --channels"
        raise InputError(f"--country: {country} has no 5 GHz channel that is free of radar rules; {advice}")
    more = "; --radar adds more" if allowed.radar and not options.radar else ""
    summary.add("Assumed", f"channels {_spell(channels)} for {country}{more}")
    if indoor := [channel for channel in channels if channel in allowed.indoor]:
        summary.add("Note", f"{country} allows channels {_spell(indoor)} indoors only")
    return channels


def _spell(channels: list[int]) -> str:
    return ", ".join(map(str, channels))
