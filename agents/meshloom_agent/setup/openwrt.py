"""The steps for an OpenWrt router, and the packages that it lacks."""

import os
import re
from collections.abc import Iterator, Sequence

from meshloom_agent.setup.openwrt_network import network_steps
from meshloom_agent.setup.openwrt_wireless import Wireless
from meshloom_agent.setup.steps import Choices, Router, Step

_MESH_SUPPLICANT = re.compile(r"(?:wpad|wpa-supplicant)(?:-mesh)?(?:-openssl|-wolfssl|-mbedtls)?")
_OTHER_WIFI_DAEMON = re.compile(
    r"(?:wpad|wpa-supplicant|hostapd)(?:-(?:basic|mini|p2p).*|-openssl|-wolfssl|-mbedtls)?"
)
_WAVE_1_CT_FIRMWARE = re.compile(r"(ath10k-firmware-qca(?:988x|9887))-ct.*")
_CT_DRIVER = re.compile(r"(kmod-ath10k)-ct(.*)")


class Packages:
    """OpenWrt has apk from 25.12 on, and opkg before."""

    def __init__(self, router: Router) -> None:
        self._router = router
        self._has_apk = router.path("/lib/apk/db/installed").exists()
        listing = router.shell.read(
            ["apk", "info"] if self._has_apk else ["opkg", "list-installed"], timeout_s=60
        )
        self.installed = [line.split()[0] for line in listing.splitlines() if line.strip()]

    def matching(self, pattern: re.Pattern[str]) -> list[re.Match[str]]:
        return [found for name in self.installed if (found := pattern.fullmatch(name))]

    def step(
        self, finding: str, install: Sequence[str], remove: Sequence[str] = (), then: Sequence[str] = ()
    ) -> Step:
        tool, add, delete = ("apk", "add", "del") if self._has_apk else ("opkg", "install", "remove")
        commands = [f"{tool} update", *([f"{tool} {delete} {' '.join(remove)}"] if remove else [])]
        commands += [f"{tool} {add} {' '.join(install)}", *then]
        flash = os.statvfs(self._router.root)
        free_mb = flash.f_bavail * flash.f_frsize / 1e6
        return Step(f"{finding} ({free_mb:.1f} MB of flash are free)", by_hand=(" && ".join(commands),))


def openwrt_steps(router: Router, choices: Choices) -> Iterator[Step]:
    packages = Packages(router)
    has_radios = any(each.role != "wired" for each in router.config.interfaces)
    has_iw = not {"iw", "iw-full"}.isdisjoint(packages.installed)
    wanted = ["ip-full", "kmod-vxlan", *(["iw"] if has_radios and not has_iw else [])]
    if missing := [name for name in wanted if name not in packages.installed]:
        yield packages.step(f"the agent needs {', '.join(missing)}", missing)
    if has_radios and has_iw:
        yield from _supplicant_steps(router, packages)
        firmware = packages.matching(_WAVE_1_CT_FIRMWARE)
        wireless = Wireless(router, choices, may_swap_firmware=bool(firmware))
        for radio in wireless.assigned.values():
            if radio.phy and not radio.phy.can_mesh:
                yield _firmware_step(radio.name, packages, firmware)
        yield from wireless.steps()
    yield from network_steps(router, choices)


def _supplicant_steps(router: Router, packages: Packages) -> Iterator[Step]:
    present = packages.matching(_MESH_SUPPLICANT)
    retunes = {each.retune for each in router.config.interfaces if each.role != "wired"}
    if present and "iw" in retunes:
        finding = f"{present[0][0]} runs even open meshes, so iw cannot retune them"
        yield Step(finding, needs="take mesh_id out of the config, and give --open and --mesh-id")
    elif not present and "wpa_supplicant" in retunes:
        # SAE under mbedtls is reported to fail, and TLS has brought OpenSSL already.
        library = (
            "openssl" if any(name.startswith("libopenssl") for name in packages.installed) else "mbedtls"
        )
        old = [found[0] for found in packages.matching(_OTHER_WIFI_DAEMON)]
        finding = (
            f"{old[0] if old else 'this image'} cannot run a mesh. Replace it over a cable, since Wi-Fi stops"
        )
        yield packages.step(finding, [f"wpad-mesh-{library}"], old, ["/etc/init.d/wpad restart"])


def _firmware_step(radio: str, packages: Packages, firmware: list[re.Match[str]]) -> Step:
    if not firmware:
        return Step(
            f"{radio} cannot mesh: its driver or firmware lacks the mode", needs="choose another with --radio"
        )
    drivers = packages.matching(_CT_DRIVER)
    install = [*(found[1] + found[2] for found in drivers), *(found[1] for found in firmware)]
    finding = f"{radio} cannot mesh with the ath10k-ct firmware for wave 1 cards. Swap it, and reboot"
    return packages.step(finding, install, [found[0] for found in drivers + firmware])
