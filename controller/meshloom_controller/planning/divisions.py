"""The ways to divide a scenario's channels into blocks that do not overlap."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.model.widths import Division, pinned_widths, power_offset, radio_width
from meshloom_schemas.base import Width
from meshloom_schemas.channels import band_of, channels_in
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Radio, Scenario

Block = tuple[int, ...]
"""The 20 MHz channels that a wide channel covers."""

_WIDTH_OF: dict[int, Width] = {2: 40, 4: 80}
"""By the number of channels in a block."""


def running_network(scenario: Scenario, previous: Plan | None) -> Network:
    """Return the scenario under the division that the mesh runs, as far as that is still allowed."""
    return Network(scenario, Divisions(scenario, previous).running if max(scenario.widths_mhz) > 20 else None)


def first_plannable(scenario: Scenario, previous: Plan | None, solve: Callable[[Network], Plan]) -> Plan:
    """Solve under the running division or, if that cannot keep the mesh connected, under another."""
    if max(scenario.widths_mhz) == 20:
        return solve(Network(scenario))
    *others, last = Divisions(scenario, previous).starts()
    for division in others:
        with suppress(Unplannable):
            return solve(Network(scenario, division))
    return solve(Network(scenario, last))


class Divisions:
    """Every division here has the pinned channels as primaries, and gives pinned widths their blocks."""

    def __init__(self, scenario: Scenario, previous: Plan | None) -> None:
        self._scenario, self._previous = scenario, previous
        self._pins = pinned_widths(scenario)
        self._in_use = (
            Counter(each for radios in previous.radios.values() for each in radios if each)
            if previous
            else Counter[int]()
        )
        blocks = {
            channels_in(channel, width)
            for width in scenario.widths_mhz
            for channel in scenario.channels or ()
            if width > 20 and scenario.has_block(channel, width)
        }
        self._blocks = sorted(
            (block for block in blocks if len(self._pins.keys() & block) <= 1),
            key=lambda block: (-len(block), -sum(self._in_use[each] for each in block), block),
        )
        """The widest first, and then those that most radios are on."""
        for channel, width in self._pins.items():
            if width > 20 and channels_in(channel, width) not in self._blocks:
                raise Unplannable(f"channel {channel} is pinned to {width} MHz, which covers another pin")

    @cached_property
    def running(self) -> Division:
        """The previous plan's division. A mesh without a plan has its free channels divided as it runs."""
        previous, in_use = self._previous, self._in_use
        widths = previous.widths_mhz if previous else {}
        is_plan = previous is not None and bool(previous.routes or previous.method)
        wanted: list[Block] = []
        for channel in sorted({*widths, *in_use}, key=lambda each: (-in_use[each], each)):
            wanted += [each for each in self._up_to(widths.get(channel, 20)) if channel in each] or [
                (channel,)
            ]
        usual = max(widths.values(), default=20)
        least = min(self._scenario.widths_mhz)
        if least > 20:
            wanted = [block for block in wanted if len(block) > 1]
        return self._made_of([*wanted, *self._up_to(least if is_plan else max(least, usual))])

    def starts(self) -> Iterator[Division]:
        """Yield the running division, then from wide to narrow. One is wide but has room for weak links."""
        yield self.running
        if self.is_pinned:
            return
        widths = sorted(self._scenario.widths_mhz, reverse=True)
        yield (widest := self._made_of(self._blocks))
        yield from (self._made_of(self._up_to(width)) for width in widths[1:] if width > 20)
        if widest and 20 in widths:
            yield self._made_of([self._blocks_of(widest)[-1][-1:], *self._blocks])
            yield self._made_of(())

    def neighbours(self, division: Division) -> Iterator[Division]:
        """Yield the divisions that merge or split one block."""
        held = self._blocks_of(division)
        for block in () if self.is_pinned else self._blocks:
            if not any(set(block) <= set(each) for each in held):
                yield self._made_of([block, *held])
        for block in () if self.is_pinned else reversed(held):
            parts = [each for each in self._blocks if set(each) < set(block)]
            if parts or 20 in self._scenario.widths_mhz:
                yield self._made_of([*(each for each in held if each != block), *parts])

    def shape(self, division: Division) -> object:
        """Return a key that is the same for divisions which differ only in channels that are alike."""
        if self._scenario.min_spacing_mhz:
            return frozenset(division.items())
        blocks = Counter(tuple(self._traits[each] for each in block) for block in self._blocks_of(division))
        return frozenset(blocks.items())

    @cached_property
    def is_pinned(self) -> bool:
        """Every radio's width is pinned, so there is nothing to choose."""
        return all(
            node.radios == 0
            or (isinstance(node.radios, tuple) and all(each.width_mhz for each in node.radios))
            for node in self._scenario.nodes
        )

    def _up_to(self, width_mhz: int) -> list[Block]:
        return [block for block in self._blocks if _WIDTH_OF[len(block)] <= width_mhz]

    def _blocks_of(self, division: Division) -> list[Block]:
        held = {channels_in(*each) for each in division.items()}
        return [block for block in self._blocks if block in held]

    def _made_of(self, wanted: Iterable[Block]) -> Division:
        """Take each block that overlaps none before it. One of a single channel keeps that channel narrow."""
        pinned = [channels_in(channel, width) for channel, width in self._pins.items() if width > 20]
        division: dict[int, Width] = {}
        taken: set[int] = set()
        for block in (*wanted, *pinned):
            cuts_a_pin = any(set(block) < set(each) for each in pinned)
            if taken.isdisjoint(block) and not cuts_a_pin:
                taken.update(block)
                if len(block) > 1:
                    division[self._primary(block)] = _WIDTH_OF[len(block)]
        return dict(sorted(division.items()))

    def _primary(self, block: Block) -> int:
        before = self._previous.widths_mhz if self._previous else {}
        return max(
            block,
            key=lambda each: (each in self._pins, self._in_use[each], self._holders[each], each in before),
        )

    @cached_property
    def _radios(self) -> list[tuple[int, Radio]]:
        nodes = enumerate(self._scenario.nodes)
        return [(n, radio) for n, node in nodes if isinstance(node.radios, tuple) for radio in node.radios]

    @cached_property
    def _holders(self) -> Counter[int]:
        return Counter(channel for _, radio in self._radios for channel in radio.channels or ())

    @cached_property
    def _traits(self) -> dict[int, int]:
        """Number the channels, such that those which every radio and node takes alike share a number."""
        scenario, numbers, traits = self._scenario, dict[object, int](), {}
        for channel in {each for block in self._blocks for each in block}:
            radios = tuple(
                channel in (radio.channels or (channel,))
                and radio_width(scenario, scenario.nodes[node], radio, channel, 80)
                for node, radio in self._radios
            )
            nodes = tuple(
                ((node.foreign_airtime or {}).get(channel, 0), power_offset(scenario, node, channel, 20))
                for node in scenario.nodes
            )
            key = band_of(channel), channel in (scenario.indoor_channels or ()), radios, nodes
            traits[channel] = numbers.setdefault(key, len(numbers))
        return traits
