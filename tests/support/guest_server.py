"""Runs inside the guest: one shell command for each line on the virtio port."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

os.environ.update(PATH="/usr/sbin:/usr/bin:/sbin:/bin", TMPDIR="/run/tmp", HOME="/run/tmp", LC_ALL="C")
while not (ports := list(Path("/dev").glob("vport*"))):
    time.sleep(0.1)
with ports[0].open("r+b", buffering=0) as port, open(port.fileno(), "rb", closefd=False) as lines:
    for line in lines:
        # A file and not a pipe, which a command left in the background would hold open.
        with tempfile.TemporaryFile() as output:
            status = subprocess.call(["sh", "-ec", json.loads(line)], stdout=output, stderr=output)
            output.seek(0)
            reply = json.dumps([status, output.read().decode(errors="replace")]).encode() + b"\n"
        while reply:
            reply = reply[port.write(reply) :]
