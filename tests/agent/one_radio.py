"""The Linux back end, started on one interface."""

import threading

from meshloom_agent.config import Interface
from meshloom_agent.radio import linux, supplicant
from meshloom_agent.radio.found import FoundChannels

OPEN = {"retune": "iw", "mesh_id": "--roofs; x"}
MAC = "02:00:00:00:00:09"


def started(shell, **options):
    radios = linux.LinuxRadios(shell, [Interface("mesh0", **options)], FoundChannels(supplicant.CONTROL_DIR))
    radios.read()
    return radios


def after_retuning(radios):
    for thread in threading.enumerate():
        if thread.name.startswith("retune"):
            thread.join()
    return radios.read()[0]
