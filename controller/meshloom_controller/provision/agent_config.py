"""Makes one router's config from another, keeping the operator's settings and comments."""

import json
import re
from pathlib import Path
from typing import Any

from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.toml_text import parse_toml
from meshloom_schemas.text import read_text

_LOGIN_KEYS = ("username", "password_file", "cert_file", "key_file")
_BY_PASSWORD = {"password_file": "password"}
_BY_CERTIFICATE = {"cert_file": "node.crt", "key_file": "node.key"}


def for_node(source: Path, node: str, password: bool) -> str:
    text = read_text(source)
    data = parse_toml(text, str(source)).data
    mqtt = data.get("mqtt")
    if not isinstance(mqtt, dict) or type(mqtt.get("port")) is not int:
        raise InputError(f"{source}: [mqtt] needs a port, as a number without quotes")
    # The broker takes passwords on the port after the one for certificates.
    port = mqtt["port"] - ("password_file" in mqtt) + password
    login = {"port": port, **(_BY_PASSWORD if password else _BY_CERTIFICATE)}
    text = re.sub(rf"(?m)^[ \t]*({'|'.join(_LOGIN_KEYS)})[ \t]*=.*\n?", "", text)
    text = _assign(_assign(text, "port", login), "node", {"node": node})
    kept = {key: value for key, value in mqtt.items() if key not in _LOGIN_KEYS}
    if parse_toml(text, str(source)).data != data | {"node": node, "mqtt": kept | login}:
        raise InputError(
            f"{source}: write node, and each key of [mqtt], as `key = value` on a line of its own"
        )
    return text


def _assign(text: str, key: str, values: dict[str, Any]) -> str:
    lines = "\n".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in values.items())
    return re.sub(rf"(?m)^[ \t]*{key}[ \t]*=.*", lambda _: lines, text, count=1)
