"""Which of a node's radios holds which channel."""

from collections.abc import Collection, Sequence

from meshloom_schemas.scenario import Node, Radio, Scenario

RadioChannels = frozenset[int] | None
"""The channels that one radio can hold; None for any that the scenario allows."""
ANY_RADIO = Radio()


def radios_of(scenario: Scenario, node: Node) -> tuple[RadioChannels, ...] | None:
    radios = (ANY_RADIO,) * node.radios if isinstance(node.radios, int) else node.radios
    if node.outdoors and scenario.indoor_channels and (allowed := scenario.channels):
        radios = (ANY_RADIO,) * len(allowed) if radios is None else radios
        return tuple(frozenset(radio.channels or allowed) - {*scenario.indoor_channels} for radio in radios)
    if radios is None:
        return None
    return tuple(frozenset(radio.channels) if radio.channels else None for radio in radios)


def assign_freely(channels: Collection[int], previous: Sequence[int | None]) -> tuple[int | None, ...]:
    """Assign channels on a node that has as many radios as it needs."""
    waiting = sorted(set(channels).difference(previous), reverse=True)
    assigned: list[int | None] = []
    for channel in previous:
        stays = channel in channels and channel not in assigned
        assigned.append(channel if stays else waiting.pop() if waiting else None)
    return (*assigned, *reversed(waiting))


def find_radio(
    radios: Sequence[RadioChannels], assigned: list[int | None], channel: int, tried: set[int]
) -> bool:
    """Assign a channel by an augmenting path, trying free radios first so that few others move."""
    able = [place for place, radio in enumerate(radios) if radio is None or channel in radio]
    for place in sorted(able, key=lambda place: assigned[place] is not None):
        if place not in tried:
            tried.add(place)
            holder = assigned[place]
            if holder is None or find_radio(radios, assigned, holder, tried):
                assigned[place] = channel
                return True
    return False
