"""Finding a running controller, and talking to it over HTTP."""

import json
import os
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection, InvalidURL
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from meshloom_controller.cli.contact import salvage
from meshloom_controller.service.secrets import TOKEN, TOKEN_RULE, read_token
from meshloom_controller.service.settings import load_config, token_path, url_of
from meshloom_controller.text import printable
from meshloom_schemas.config import ControllerConfig, HttpConfig
from meshloom_schemas.errors import InputError

TIMEOUT_S = 60
CONNECTIONS: dict[str, type[HTTPConnection]] = {"http": HTTPConnection, "https": HTTPSConnection}


class Unavailable(Exception):
    """The controller does not answer, or cannot do this now."""


class Client:
    def __init__(self, config: Path | None, url: str | None, token_file: Path | None) -> None:
        settings = _settings(config, url) if config else None
        self.configured_demands = settings.demands if settings else ()
        http = settings.http if settings else HttpConfig()
        if url is None and http.port == 0:
            raise InputError(f"{config}: http.port is 0, so give the controller's address with --url")
        url = url or url_of(http.host, http.port)
        self._url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._token_file = token_file
        self._configured_token = token_path(settings) if settings else None

    def get(self, path: str) -> Any:
        return (self._status if path == "/api/status" else self._parsed)(self.text(path))

    def text(self, path: str) -> str:
        return self._request("GET", path, None, {})

    def command(self, name: str, **fields: object) -> Any:
        headers = {"Authorization": f"Bearer {self._token()}", "Content-Type": "application/json"}
        return self._status(self._request("POST", f"/api/commands/{name}", json.dumps(fields), headers))

    def _token(self) -> str:
        if self._token_file is None and (token := os.environ.get("MESHLOOM_TOKEN", "").strip()):
            if not TOKEN.fullmatch(token):
                raise InputError(f"MESHLOOM_TOKEN: {TOKEN_RULE}")
            return token
        path = self._token_file or self._configured_token
        if path is None:
            raise InputError(
                "a change needs the token: give a valid --config, --token-file or MESHLOOM_TOKEN"
            )
        return read_token(path)

    def _request(self, method: str, path: str, body: str | None, headers: dict[str, str]) -> str:
        # Not urllib, which would hand the token to a proxy or to wherever a redirect points.
        connection, base = self._connection()
        try:
            with closing(connection):
                connection.request(method, base + path, body, headers)
                response = connection.getresponse()
                text = response.read().decode(errors="replace")
        except (OSError, HTTPException, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Unavailable(
                f"no controller answers at {self._url} ({cause}); see --config and --url"
            ) from None
        if response.status == 200:
            return text
        answer = self._parsed(text)
        if not isinstance(answer, dict) or "error" not in answer:
            raise Unavailable(
                f"{self._url} answered with status {response.status}, and is no Meshloom controller"
            )
        is_refusal = 400 <= response.status < 500 and not answer.get("retry")
        raise (InputError if is_refusal else Unavailable)(printable(str(answer["error"])))

    def _status(self, text: str) -> Any:
        if not isinstance(status := self._parsed(text), dict) or "mode" not in status:
            raise Unavailable(f"what answers at {self._url} is no Meshloom controller")
        return status

    def _parsed(self, text: str) -> Any:
        try:
            return json.loads(text)
        except ValueError:
            raise Unavailable(f"what answers at {self._url} is no Meshloom controller") from None

    def _connection(self) -> tuple[HTTPConnection, str]:
        try:
            parts = urlsplit(self._url)
            kind = CONNECTIONS.get(parts.scheme)
            if kind and parts.hostname and parts.username is None:
                return kind(parts.hostname, parts.port or kind.default_port, timeout=TIMEOUT_S), parts.path
        except (ValueError, InvalidURL):
            pass
        raise InputError("--url: expected an address such as http://127.0.0.1:9750")


def _settings(config: Path, url: str | None) -> ControllerConfig | None:
    """A broken config must not keep the operator from a controller that still runs on the old one."""
    try:
        return load_config(config)
    except InputError as error:
        settings = salvage(config)
        if settings is None and url is None:
            hint = "To reach the controller without this file, give --url, and --token-file for a change."
            raise InputError(f"{error}\n{hint}") from None
        print(f"meshloom: going on although the config is broken: {error}", file=sys.stderr)
        return settings
