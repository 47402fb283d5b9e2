"""Import paho without what it loads for proxies, WebSockets, logs and TLS: megabytes never used here.

This changes paho for the whole process, so only the agent's own command calls it.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _NeverRaised(Exception):
    pass


_UNUSED: dict[str, dict[str, object]] = {
    **{name: {} for name in ("base64", "dns", "dns.resolver", "hashlib", "socks", "urllib.request", "uuid")},
    "logging": {"DEBUG": 10, "INFO": 20, "WARNING": 30, "ERROR": 40},
    # paho names these whenever a socket would block. `Stream` lets neither through.
    "ssl": {"SSLWantReadError": _NeverRaised, "SSLWantWriteError": _NeverRaised},
}
"""Each module, with the little that paho takes from it even so."""


class _Deferred(ModuleType):
    """Stands in for a module, and loads it after all if paho does reach for it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def import_paho() -> None:
    stubs = {name: _Deferred(name) for name in _UNUSED if name not in sys.modules}
    for name, stub in stubs.items():
        vars(stub).update(_UNUSED[name])
    sys.modules.update(stubs)
    try:
        import_module("paho.mqtt.client")
    finally:
        for name, stub in stubs.items():
            if sys.modules.get(name) is stub:
                del sys.modules[name]
