"""The conductor's REST routes."""

import http.client
import json
import logging
import time
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

Json = dict[str, Any]

log = logging.getLogger(__package__)

_DONE = ("SUCCESS", "DUPLICATE")
_PASSING = ("UNAVAILABLE", "RATE_LIMITED")
_ANSWER_SECONDS = 70


class ConductorError(Exception):
    """A call that the conductor refused or never answered. `status` is the conductor's, such as REGION_BUSY."""

    def __init__(self, status: str, message: str, details: Json | None = None) -> None:
        # Celery rebuilds an exception from its args.
        super().__init__(status, message, details)
        self.status = status
        self.message = message
        self.details = details or {}

    def __str__(self) -> str:
        return f"{self.status}: {self.message}"


@dataclass(frozen=True)
class Client:
    """Calls tools in one workspace. It keeps no connection, so threads may share it."""

    url: str
    token: str = field(repr=False)
    workspace: str
    retry_seconds: float

    def call(self, tool: str, **arguments: Any) -> Json:
        """Return the reply. While the conductor is unavailable, send the very same call again."""
        body = json.dumps({"workspace": self.workspace, **arguments}, allow_nan=False).encode()
        deadline, pause = time.monotonic() + self.retry_seconds, 0.1
        while True:
            reply = self._post(tool, body)
            status = reply["status"]
            if status in _DONE:
                return reply
            if status not in _PASSING or time.monotonic() + pause > deadline:
                raise ConductorError(status, reply.get("message", ""), reply.get("details"))
            time.sleep(pause)
            pause = min(2 * pause, 5)

    def _post(self, tool: str, body: bytes) -> Json:
        address = urlsplit(self.url)
        connect = http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
        connection = connect(address.netloc, timeout=_ANSWER_SECONDS)
        headers = {"Content-Type": "application/json"}
        if self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        try:
            connection.request("POST", f"{address.path.rstrip('/')}/api/graph/{tool}", body, headers)
            response = connection.getresponse()
            return _reply(response.status, response.read())
        except (OSError, http.client.HTTPException) as error:
            return {"status": "UNAVAILABLE", "message": f"no answer from {self.url}: {error}"}
        finally:
            connection.close()


def _reply(code: int, text: bytes) -> Json:
    try:
        reply = json.loads(text)
    except ValueError:
        reply = None
    if isinstance(reply, dict) and isinstance(reply.get("status"), str):
        return reply
    status = "UNAVAILABLE" if code in (429, 502, 503, 504) else "INTERNAL"
    return {"status": status, "message": f"HTTP {code}, which is no reply of the conductor's: {text[:200]!r}"}
