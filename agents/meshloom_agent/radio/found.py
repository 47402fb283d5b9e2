"""Each radio's channel and width before the agent first changed them, kept for `clean` and for reverts."""

import json
from contextlib import suppress
from pathlib import Path

from meshloom_agent import log
from meshloom_agent.radio.iw import Chandef


class FoundChannels:
    """A file in the run_dir, so it outlives a restart of the agent and not a reboot."""

    def __init__(self, run_dir: Path, *, read_only: bool = False) -> None:
        self._path, self._read_only = run_dir / "radios.json", read_only
        self._by_mac: dict[str, Chandef] = {}
        # A lost record costs only the undoing.
        with suppress(OSError, ValueError, TypeError, AttributeError):
            self._by_mac = {
                mac: Chandef(*map(int, each)) for mac, each in json.loads(self._path.read_text()).items()
            }

    def get(self, mac: str) -> Chandef | None:
        return self._by_mac.get(mac)

    def remember(self, mac: str, chandef: Chandef) -> None:
        if mac not in self._by_mac:
            self._by_mac[mac] = chandef
            self._save()

    def forget(self, mac: str) -> None:
        if self._by_mac.pop(mac, None):
            self._save()

    def _save(self) -> None:
        if self._read_only:
            return
        record = {mac: (each.mhz, each.width_mhz, each.centre_mhz) for mac, each in self._by_mac.items()}
        draft = self._path.with_suffix(".new")
        try:
            if record:
                draft.write_text(json.dumps(record))
                draft.replace(self._path)
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            log.warning(f"cannot write {self._path}: {error.strerror}")
