"""The steps for a router with systemd: wpa_supplicant, the country, and other network managers."""

import re
from collections.abc import Iterator

from meshloom_agent.config import Interface
from meshloom_agent.forwarding.names import DEVICE
from meshloom_agent.radio import iw
from meshloom_agent.radio.card import read_card
from meshloom_agent.radio.supplicant import Supplicant
from meshloom_agent.setup.first_channel import country_in_force, first_channel
from meshloom_agent.setup.steps import (
    DEFAULT_MESH_ID,
    NEEDS_COUNTRY,
    NEEDS_SECRET,
    Change,
    Choices,
    Router,
    Step,
)
from meshloom_agent.setup.store import is_enabled, read_file
from meshloom_agent.shell import find_tool
from meshloom_schemas.errors import InputError

_MARK = "# Written by `meshloom-agent setup`.\n"
_COUNTRY_FILE = "/etc/modprobe.d/meshloom.conf"
_NETWORKD = "[Network]\nManageForeignRoutes=no\nManageForeignRoutingPolicyRules=no\n"
_SUPPLICANT = """ctrl_interface=/run/wpa_supplicant
country={country}
network={{
    ssid="{mesh_id}"
    mode=5
    frequency={mhz}
    {security}
    mesh_fwding=0
    beacon_int=100
    # 20 MHz. A VHT radio fails to join with only the first of these two.
    disable_ht40=1
    max_oper_chwidth=0
}}
"""
_OPEN = "key_mgmt=NONE"
_SAE = 'key_mgmt=SAE\n    sae_password="{}"\n    ieee80211w=2'


def debian_steps(router: Router, choices: Choices) -> Iterator[Step]:
    if choices.radios or choices.dns:
        raise InputError(
            "--radio and --dns are for OpenWrt. Here, name the router's own interfaces in the config"
        )
    radios = [each for each in router.config.interfaces if each.role != "wired"]
    if missing := _missing_packages(router, radios):
        yield Step(f"the agent needs {', '.join(missing)}", by_hand=(f"apt-get install {' '.join(missing)}",))
    yield from manager_steps(router)
    if radios and "iw" not in missing:
        yield from _radio_steps(router, choices, radios)


def manager_steps(router: Router) -> Iterator[Step]:
    """Keep the programs that are managing this router's network off what the agent manages."""
    if router.path("/run/NetworkManager").exists():
        names = ",".join(f"interface-name:{name}" for name in (*router.config.port_names, DEVICE))
        text = f"[device-meshloom]\nmatch-device={names}\nmanaged=0\n"
        finding = "NetworkManager may take the mesh interfaces over"
        yield from _file_step(router, finding, "/etc/NetworkManager/conf.d/meshloom.conf", text)
    is_told = "\nManageForeignRoutes=no" in (read_file(router, "/etc/systemd/networkd.conf") or "")
    if router.path("/run/systemd/netif/state").exists() and not is_told:
        finding = "systemd-networkd may delete the agent's routes and rules"
        yield from _file_step(router, finding, "/etc/systemd/networkd.conf.d/meshloom.conf", _NETWORKD)


def _missing_packages(router: Router, radios: list[Interface]) -> list[str]:
    tools = {"iproute2": "ip", "nftables": "nft"} | ({"iw": "iw"} if radios else {})
    if any(each.retune == "wpa_supplicant" for each in radios):
        tools["wpasupplicant"] = "wpa_supplicant"
    missing = [package for package, tool in tools.items() if not find_tool(tool)]
    has_rules = any(router.path("/lib/firmware").glob("regulatory.db*"))
    if radios and not has_rules and ("iw" in missing or not country_in_force(router)):
        missing.append("wireless-regdb")
    return missing


def _radio_steps(router: Router, choices: Choices, radios: list[Interface]) -> Iterator[Step]:
    in_force = country_in_force(router)
    country = choices.country or _found(r"regdom=(\w\w)", read_file(router, _COUNTRY_FILE)) or in_force
    if country is None:
        yield Step("the router has no country, so few channels are legal", needs=NEEDS_COUNTRY)
    else:
        text = f"options cfg80211 ieee80211_regdom={country}\n"
        yield from _file_step(router, f"the country {country} must hold after a boot", _COUNTRY_FILE, text)
    wdevs = iw.parse_interfaces(router.shell.read(["iw", "dev"]))
    for interface in radios:
        if interface.name not in wdevs:
            advice = f"name one of its own in the config ({', '.join(wdevs) or 'it has none'})"
            yield Step(f"this router has no Wi-Fi interface {interface.name}", needs=advice)
            continue
        card = read_card(router.shell, wdevs[interface.name])
        mhz = first_channel(
            router, interface, card.channels, is_law_known=in_force is not None and country == in_force
        )
        if not card.phy.can_mesh and wdevs[interface.name].kind != "mesh point":
            yield Step(
                f"{interface.name} cannot mesh: its driver or firmware lacks the mode",
                needs="use another card",
            )
        elif mhz is None:
            yield Step(
                f"{interface.name} may use no channel", needs="check the country, channels and outdoors"
            )
        elif interface.retune == "wpa_supplicant":
            yield from _supplicant_steps(router, choices, interface.name, country or "00", mhz)


def _supplicant_steps(router: Router, choices: Choices, name: str, country: str, mhz: int) -> Iterator[Step]:
    path, unit = f"/etc/wpa_supplicant/wpa_supplicant-{name}.conf", f"wpa_supplicant@{name}.service"
    old = read_file(router, path) or ""
    if not old.startswith(_MARK) and Supplicant(name).is_present():
        yield Step(
            f"a wpa_supplicant with a config of yours runs {name}",
            needs="stop it to have one written",
            essential=False,
        )
        return
    ours = old if old.startswith(_MARK) else ""
    passphrase = choices.passphrase or _found(r'sae_password="(.*)"', ours)
    is_open = choices.open or (_OPEN in ours and not passphrase)
    if not is_open and not passphrase:
        yield Step(f"{name} has no passphrase", needs=NEEDS_SECRET)
        return
    mesh_id = choices.mesh_id or _found(r' ssid="(.*)"', ours) or DEFAULT_MESH_ID
    security = _OPEN if is_open else _SAE.format(passphrase)
    text = _SUPPLICANT.format(country=country, mesh_id=mesh_id, mhz=mhz, security=security)
    yield from _file_step(router, f"wpa_supplicant must join {name} to the mesh {mesh_id!r}", path, text)
    if not is_enabled(router, unit):
        yield Step(f"wpa_supplicant does not start on {name}", (Change("unit", unit, "enabled"),))


def _file_step(router: Router, finding: str, path: str, text: str) -> Iterator[Step]:
    if read_file(router, path) != _MARK + text:
        yield Step(finding, (Change("file", path, _MARK + text),), essential=False)


def _found(pattern: str, text: str | None) -> str | None:
    found = re.search(pattern, text or "")
    return found[1] if found else None
