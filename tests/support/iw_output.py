"""Text in the shapes that iw prints, and a router that answers with it."""

import threading

from meshloom_agent.backends import BackendError
from meshloom_agent.shell import Shell

PEER = "02:aa:00:00:00:01"


def station(mac=PEER, indent="\t", **fields):
    """A field's name has underscores for spaces. None leaves the line out."""
    usual = {
        "inactive_time": "30 ms",
        "rx_bytes": 5000,
        "rx_packets": 40,
        "tx_packets": 30,
        "tx_failed": 0,
        "signal": "-61 [-63, -66] dBm",
        "tx_bitrate": "90.0 MBit/s MCS 12",
        "rx_bitrate": "120.0 MBit/s MCS 13 short GI",
        "mesh_plink": "ESTAB",
        "authorized": "yes",
    }
    lines = [f"{indent}{key.replace('_', ' ')}:\t{value}\n" for key, value in (usual | fields).items()]
    return f"Station {mac} (on mesh0)\n" + "".join(line for line in lines if not line.endswith("None\n"))


def survey(mhz=5180, in_use=True, **times):
    lines = [f"\tchannel {kind} time:\t\t{value} ms\n" for kind, value in times.items()]
    return f"Survey data from mesh0\n\tfrequency:\t\t\t{mhz} MHz{' [in use]' * in_use}\n" + "".join(lines)


def phy(*channels, modes=("managed", "mesh point"), vht=True):
    return (
        "Wiphy phy3\n\tSupported interface modes:\n"
        + "".join(f"\t\t * {mode}\n" for mode in modes)
        + "\tBand 2:\n\t\tCapabilities: 0x6f\n\t\t\tHT20/HT40\n\t\tBitrates (non-HT):\n\t\t\t* 6.0 Mbps\n"
        + "\t\tVHT Capabilities (0x038001b0):\n" * vht
        + "\t\tFrequencies:\n"
        + "".join(f"\t\t\t* {channel}\n" for channel in channels)
        + "\tSupported TX frame types:\n\t\t * mesh point: 0x00 0xb0\n"
    )


def interface(name, kind, mhz, indent="", width=20, centre=None):
    channel = f"\tchannel 0 ({mhz} MHz), width: {width} MHz, center1: {centre or mhz} MHz\n" if mhz else ""
    wiphy = "" if indent else "\twiphy 3\n"
    text = f"Interface {name}\n\tifindex 9\n\ttype {kind}\n{wiphy}{channel}"
    return "".join(indent + line for line in text.splitlines(keepends=True))


PHY = phy(
    "5180 MHz [36] (23.0 dBm)",
    "5200 MHz [40] (23.0 dBm)",
    "5220 MHz [44] (23.0 dBm)",
    "5240 MHz [48] (23.0 dBm)",
    "5260 MHz [52] (20.0 dBm) (radar detection)",
    "5745 MHz [149] (disabled)",
    "5765 MHz [153] (30.0 dBm)",
)
REG = """global
country DE: DFS-ETSI
\t(2400 - 2483 @ 40), (N/A, 20), (N/A)
\t(5150 - 5250 @ 80), (N/A, 23), (N/A), NO-OUTDOOR, AUTO-BW
\t(5250 - 5350 @ 80), (N/A, 20), (0 ms), NO-OUTDOOR, DFS, AUTO-BW
\t(5470 - 5725 @ 160), (N/A, 26), (0 ms), DFS
\t(5725 - 5875 @ 80), (N/A, 13), (N/A)

phy#3 (self-managed)
country CA: DFS-FCC
\t(5150 - 5835 @ 80), (N/A, 30), (N/A)
"""


def beacon(mac, mhz, mesh_id, rates):
    return (
        f"BSS {mac}(on mesh0)\n\tfreq: {mhz}\n\tSSID: \n\tSupported rates: {rates} \n\tMESH ID: {mesh_id}\n"
    )


class OneRadio(Shell):
    """Acts as iw does for the interface mesh0, with its refusals."""

    def __init__(self, mhz=5180, kind="mesh point", width=20, centre=None):
        self.width, self.centre = width, centre
        self.phy, self.stations, self.scan, self.uci = PHY, station(), "", ""
        self.mhz, self.kind, self.others, self.refused = mhz, kind, "", set()
        self.reads, self.changes = [], []
        self.may_join = threading.Event()
        self.may_join.set()

    def read(self, command, **_):
        self.reads.append(" ".join(command))
        return {
            "iw dev": "phy#3\n"
            + interface("mesh0", self.kind, self.mhz, "\t", self.width, self.centre)
            + self.others,
            "iw dev mesh0 info": interface("mesh0", self.kind, self.mhz, "", self.width, self.centre),
            "iw phy#3 info": self.phy,
            "uci export wireless": self.uci,
            "iw reg get": REG,
            "iw dev mesh0 station dump -v": self.stations,
            "iw dev mesh0 survey dump": "",
            "iw dev mesh0 mesh_param dump": "mesh_fwding = 1\nmesh_rssi_threshold = -78 dBm\n",
        }[self.reads[-1]]

    def change(self, command, **_):
        if command[3] == "scan":
            return self.scan
        self.changes.append(list(command))
        match command[3:]:
            case ["mesh", "leave"]:
                assert self.may_join.wait(30)
                if self.mhz is None:
                    raise BackendError("command failed: Transport endpoint is not connected (-107)")
                self.mhz = None
            case ["mesh", "join", _, "freq", mhz, width, centre, *_]:
                if int(mhz) in self.refused:
                    raise BackendError("command failed: Invalid argument (-22)")
                self.mhz = int(mhz)
                self.width, self.centre = (int(width), int(centre)) if width.isdigit() else (20, None)
        return ""
