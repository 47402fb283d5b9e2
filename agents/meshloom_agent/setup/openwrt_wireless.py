"""OpenWrt's wireless config: one radio for each mesh interface, enabled, on a legal channel of its band."""

from collections.abc import Iterator

from meshloom_agent.config import Interface
from meshloom_agent.setup.first_channel import country_in_force, first_channel
from meshloom_agent.setup.openwrt_radios import UciRadio, narrowed, read_radios
from meshloom_agent.setup.steps import DEFAULT_MESH_ID, NEEDS_COUNTRY, NEEDS_SECRET, Choices, Router, Step
from meshloom_agent.setup.store import UciPackage
from meshloom_agent.uci import Section
from meshloom_schemas.channels import number_of
from meshloom_schemas.errors import InputError

_BAND_PREFERENCE = ("5", "2.4", "6", None)


class Wireless:
    def __init__(self, router: Router, choices: Choices, *, may_swap_firmware: bool) -> None:
        self._router, self._choices, self._may_swap_firmware = router, choices, may_swap_firmware
        self._uci = UciPackage(router, "wireless")
        self._interfaces = [each for each in router.config.interfaces if each.role != "wired"]
        self._radios = (
            {each.name: each for each in read_radios(router, self._uci)} if self._interfaces else {}
        )
        in_force = country_in_force(router) if self._interfaces else None
        countries = (each.section.get("country") for each in self._radios.values())
        self._country = choices.country or next((each for each in countries if each.isalpha()), None)
        self._is_law_known = in_force is not None and self._country in (None, in_force)
        self.assigned = self._assign()
        """The radio for each interface that can have one."""

    def steps(self) -> Iterator[Step]:
        for interface in self._interfaces:
            if radio := self.assigned.get(interface.name):
                section = self._mesh_section(interface, radio)
                yield from self._radio_steps(interface, radio, section)
                yield from self._mesh_steps(interface, radio, section)
            else:
                states = "; ".join(
                    f"{name} {self._state_of(interface, each)}" for name, each in self._radios.items()
                )
                advice = f"give --radio {interface.name}=RADIO to take one over, or take it out of the config"
                yield Step(f"{interface.name} has no radio ({states or 'UCI lists none'})", needs=advice)

    def _assign(self) -> dict[str, UciRadio]:
        assigned = {
            each.get("ifname"): radio for radio in self._radios.values() for each in radio.interfaces
        } | self._chosen()
        assigned = {each.name: assigned[each.name] for each in self._interfaces if each.name in assigned}
        names = [radio.name for radio in assigned.values()]
        if shared := next((name for name in self._choices.radios.values() if names.count(name) > 1), None):
            raise InputError(f"--radio: {shared} can carry only one mesh interface")
        free = [
            each
            for each in self._radios.values()
            if each.name not in names and not each.running and self._can_mesh(each)
        ]
        free.sort(key=lambda radio: _BAND_PREFERENCE.index(radio.band))
        # An interface whose config names channels may fit only one radio, so it chooses first.
        for interface in sorted(self._interfaces, key=lambda each: each.frequencies is None):
            fitting = [each for each in free if self._first_channel(interface, each)]
            if interface.name not in assigned and fitting:
                assigned[interface.name] = fitting[0]
                free.remove(fitting[0])
        return assigned

    def _chosen(self) -> dict[str, UciRadio]:
        for name, radio in self._choices.radios.items():
            if name not in (each.name for each in self._interfaces):
                raise InputError(f"--radio: the config has no radio interface {name}")
            if radio not in self._radios:
                raise InputError(
                    f"--radio: this router has no {radio}, but {', '.join(self._radios) or 'no radio'}"
                )
        return {name: self._radios[radio] for name, radio in self._choices.radios.items()}

    def _can_mesh(self, radio: UciRadio) -> bool:
        return radio.phy is not None and (radio.phy.can_mesh or self._may_swap_firmware)

    def _state_of(self, interface: Interface, radio: UciRadio) -> str:
        if owner := next((name for name, each in self.assigned.items() if each is radio), None):
            return f"is for {owner}"
        if not self._can_mesh(radio):
            return "cannot mesh" if radio.phy else "has no card"
        if radio.running:
            return f"carries {_describe(radio.running[0])}"
        return f"has no channel that {interface.name} may use"

    def _first_channel(self, interface: Interface, radio: UciRadio) -> int | None:
        return first_channel(self._router, interface, radio.channels, is_law_known=self._is_law_known)

    def _mesh_section(self, interface: Interface, radio: UciRadio) -> Section:
        """A mesh that is there already is taken over, with its key and its rates."""
        named = [each for each in self._uci.of_type("wifi-iface") if each.get("ifname") == interface.name]
        meshes = [each for each in radio.interfaces if each.get("mode") == "mesh"]
        return next(iter(named + meshes), None) or self._uci.new_section("wifi-iface", interface.name)

    def _radio_steps(self, interface: Interface, radio: UciRadio, mesh: Section) -> Iterator[Step]:
        name, section = radio.name, radio.section
        if radio.phy is None:
            yield Step(
                f"{name} has no card in the kernel",
                needs="install its driver, or choose another with --radio",
            )
            return
        if not self._country:
            yield Step(f"{name} has no country, so few channels are legal", needs=NEEDS_COUNTRY)
        elif changes := self._uci.differences(section, country=self._country):
            yield Step(f"{name} is not set to the country {self._country}", changes)
        yield from self._channel_steps(
            interface, radio, is_new=mesh.get("mode") != "mesh" or mesh not in radio.interfaces
        )
        for other in radio.interfaces:
            if other is mesh or other.is_on("disabled"):
                continue
            finding = f"{name} also carries {_describe(other)}, which would hold it on one channel"
            if not radio.running or interface.name in self._choices.radios:
                yield Step(finding, self._uci.differences(other, disabled="1"))
            elif interface.retune != "never":
                yield Step(
                    finding, needs=f"give --radio {interface.name}={name} to turn that off", essential=False
                )
        if section.is_on("disabled"):
            yield Step(f"{name} is disabled", self._uci.differences(section, disabled="0"))

    def _channel_steps(self, interface: Interface, radio: UciRadio, *, is_new: bool) -> Iterator[Step]:
        """A working mesh keeps its channel and width, because its neighbours are there."""
        present = radio.channels.get(radio.mhz or 0)
        where = f"{radio.name} ({radio.band} GHz) is set to channel {radio.section.get('channel', 'auto')}"
        if is_new:
            finding = f"{radio.name} must start on the mesh's home channel, 20 MHz wide"
        elif present is None:
            finding = f"{where}, which it does not have"
        elif self._is_law_known and present.barred:
            finding = f"{where}: {present.barred}"
        elif self._is_law_known and present.indoor_only and self._router.config.settings.outdoors:
            finding = f"{where}, which is for indoor use only"
        else:
            return
        mhz = self._first_channel(interface, radio)
        if mhz is None:
            yield Step(
                f"{radio.name} has no channel that {interface.name} may use",
                needs="check the country, channels and outdoors",
            )
        elif changes := self._uci.differences(
            radio.section, channel=str(number_of(mhz)), htmode=narrowed(radio.section.get("htmode"))
        ):
            yield Step(finding, changes)

    def _mesh_steps(self, interface: Interface, radio: UciRadio, section: Section) -> Iterator[Step]:
        name, choices = interface.name, self._choices
        # A second radio joins the mesh of the first.
        template = section if section.get("mode") == "mesh" else self._other_mesh() or Section("", "")
        mesh_id = interface.mesh_id or choices.mesh_id or template.get("mesh_id", DEFAULT_MESH_ID)
        if changes := self._uci.differences(
            section, device=radio.name, ifname=name, mode="mesh", mesh_id=mesh_id
        ):
            yield Step(f"{name} is not set up on {radio.name} for the mesh {mesh_id!r}", changes)
        if interface.mesh_id or choices.open:
            encryption, key = "none", None
        elif choices.passphrase:
            encryption, key = "sae", choices.passphrase
        else:
            encryption, key = template.get("encryption"), template.get("key") or None
        if not encryption and template is not section:
            yield Step(f"{name} has no passphrase", needs=NEEDS_SECRET)
        elif changes := self._uci.differences(section, encryption=encryption or None, key=key):
            yield Step(
                f"{name} must be open" if key is None else f"{name} needs the mesh's passphrase", changes
            )
        if section.is_on("disabled"):
            yield Step(f"{name} is disabled", self._uci.differences(section, disabled="0"))
        if network := section.get("network"):
            finding = f"{name} belongs to the network {network}, which takes its packets"
            yield Step(finding, self._uci.differences(section, network=None))
        if section.is_on("mesh_fwding", default=True):
            finding = f"{name} forwards by 802.11s after each join, so frames may leave the plan's paths"
            yield Step(finding, self._uci.differences(section, mesh_fwding="0", mesh_nolearn="1"))

    def _other_mesh(self) -> Section | None:
        names = [each.name for each in self._interfaces]
        sections = self._uci.of_type("wifi-iface")
        return next(
            (each for each in sections if each.get("ifname") in names and each.get("mode") == "mesh"), None
        )


def _describe(interface: Section) -> str:
    kind = {"ap": "the access point", "sta": "a client of", "mesh": "the mesh"}.get(
        interface.get("mode"), "the interface"
    )
    return f"{kind} {(interface.get('ssid') or interface.get('mesh_id') or interface.name)!r}"
