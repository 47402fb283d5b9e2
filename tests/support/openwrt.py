"""An OpenWrt router in a folder, for `setup` and `doctor`. It runs the real `uci` if one is on the PATH."""

import shlex
import shutil

from meshloom_agent import uci
from meshloom_agent.shell import Shell
from tests.support.iw_output import REG, phy

STOCK = {
    "wireless": """
config wifi-device 'radio0'
	option path 'platform/soc/a000000.wifi'
	option band '2g'
	option channel '1'
	option htmode 'HE20'
	option disabled '1'
config wifi-iface 'default_radio0'
	option device 'radio0'
	option network 'lan'
	option mode 'ap'
	option ssid 'OpenWrt'
config wifi-device 'radio1'
	option path 'platform/soc/a000000.wifi+1'
	option band '5g'
	option channel '100'
	option htmode 'HE80'
	option disabled '1'
config wifi-iface
	option device 'radio1'
	option network 'lan'
	option mode 'ap'
	option ssid 'Bob'\\''s
cafe'
""",
    "firewall": """
config defaults
	option flow_offloading '1'
config zone
	option name 'lan'
config zone
	option name 'wan'
	option input 'REJECT'
""",
    "dhcp": "config dnsmasq\n\toption localservice '1'\n\tlist server '/office/10.0.0.9'\n",
    "network": "config interface 'lan'\n\tlist ipaddr '192.168.7.1/24'\n",
}
PACKAGES = ["ip-full", "iw", "kmod-vxlan", "libopenssl3", "wpad-mesh-openssl"]


class OpenWrt(Shell):
    def __init__(self, root):
        self.root, self.packages, self.country, self.reloads = root, list(PACKAGES), "00", 0
        self.combinations = ""
        self.put("etc/openwrt_release", "")
        for name, text in STOCK.items():
            self.put(f"etc/config/{name}", text)
        (device := root / "sys/devices/platform/soc/a000000.wifi").mkdir(parents=True)
        for index in 0, 1:
            self.put(f"sys/class/ieee80211/phy{index}/index", f"{index}\n")
            self.put(f"sys/class/ieee80211/phy{index}/macaddress", f"02:00:00:00:00:0{index}\n")
            (root / f"sys/class/ieee80211/phy{index}/device").symlink_to(device)
        self._uci = _real_uci(root) if shutil.which("uci") else _Uci(root / "etc/config")

    def put(self, path, text):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_text(text)

    def edit(self, *lines):
        self._uci(["batch"], "".join(f"{line}\n" for line in lines))
        for package in STOCK:
            self._uci(["commit", package], "")

    def settings(self):
        """Return what is saved, by package, section and option."""
        packages = {name: uci.parse((self.root / "etc/config" / name).read_text()) for name in STOCK}
        return {name: {key: each.options for key, each in packages[name].sections.items()} for name in STOCK}

    def read(self, command, stdin="", **_):
        no_ir = " (no IR)" if self.country == "00" else ""
        match command:
            case ["uci", *arguments]:
                return self._uci(arguments, stdin)
            case ["opkg", "list-installed"]:
                return "".join(f"{name} - 1.0-r1\n" for name in self.packages)
            case ["apk", "info"]:
                return "\n".join(self.packages)
            case ["iw", "reg", "get"]:
                return REG.partition("phy#")[0] if self.country == "DE" else "global\ncountry 00: DFS-UNSET\n"
            case ["iw", "phy#0", "info"]:
                return phy("2412 MHz [1] (20.0 dBm)", "2437 MHz [6] (20.0 dBm)")
            case ["iw", "phy#1", "info"]:
                channels = (
                    f"{5000 + 5 * number} MHz [{number}] (23.0 dBm){no_ir}" for number in (36, 44, 149)
                )
                return phy(*channels) + self.combinations
        raise AssertionError(command)

    def change(self, command, stdin="", **_):
        match command:
            case ["iw", "reg", "set", country]:
                self.country = country
            case ["reload_config"]:
                self.reloads += 1
            case _:
                return self.read(command, stdin)
        return ""


def _real_uci(root):
    folders = "-c", str(root / "etc/config"), "-t", str(root / "pending")
    return lambda arguments, stdin: Shell().change(["uci", *folders, *arguments], stdin=stdin)


class _Uci:
    """The few commands of uci that the agent uses."""

    def __init__(self, folder):
        self._folder, self._pending = folder, {}

    def __call__(self, arguments, stdin):
        match arguments:
            case ["export", name]:
                return _export(self._load(name))
            case ["changes", name]:
                return "some" if name in self._pending else ""
            case ["commit", name]:
                (self._folder / name).write_text(_export(self._load(name)))
                self._pending.pop(name, None)
            case ["revert", name]:
                self._pending.pop(name, None)
            case ["batch"]:
                for line in stdin.splitlines():
                    self._edit(*shlex.split(line))
        return ""

    def _load(self, name):
        return self._pending.get(name) or uci.parse((self._folder / name).read_text())

    def _edit(self, verb, argument):
        place, _, value = argument.partition("=")
        name, section, *option = place.split(".")
        sections = self._pending.setdefault(name, self._load(name)).sections
        if not option and verb == "set":
            sections[section] = uci.Section(value, section)
        elif not option:
            del sections[section]
        elif verb == "delete":
            sections[section].options.pop(option[0], None)
        else:
            options = sections[section].options
            options[option[0]] = value if verb == "set" else (*options.get(option[0], ()), value)


def _export(package):
    lines = []
    for section in package.sections.values():
        lines.append(f"config {section.kind} {'' if section.name.startswith('@') else section.name}")
        for key, value in section.options.items():
            word, values = ("option", [value]) if isinstance(value, str) else ("list", value)
            lines += [f"\t{word} {key} {shlex.quote(each)}" for each in values]
    return "\n".join(lines) + "\n"
