"""One run's claim, renewed in the background."""

import dataclasses
import threading
import time
from collections.abc import Iterable
from datetime import datetime, timedelta

from .client import Client, ConductorError, Json, log

_MOST_IDS = 10_000
_TURN_SECONDS = 20


class Claim:
    """Holds at most one region, and none while it waits for another. So two runs cannot wait for each other."""

    def __init__(self, client: Client, run: str, seconds: float, wait_seconds: float) -> None:
        self.id: str | None = None
        self.abandoned = threading.Event()
        self._client = client
        self._run = run
        self._seconds = seconds
        self._wait_seconds = wait_seconds
        self._released = threading.Event()

    def take(self, node_ids: Iterable[str]) -> Json:
        """Give up what is held, wait in line for the nodes, and return the lease."""
        self.release()
        region = list(dict.fromkeys(node_ids))[:_MOST_IDS]
        deadline = time.monotonic() + self._wait_seconds
        while True:
            try:
                lease = self._client.call(
                    "claim_region",
                    node_ids=region,
                    ttl_seconds=self._seconds,
                    wait_seconds=max(min(deadline - time.monotonic(), _TURN_SECONDS), 0),
                    correlation_id=self._run,
                    purpose=f"Flowsint's {self._run}",
                )
                break
            except ConductorError as error:
                if error.status != "REGION_BUSY" or time.monotonic() >= deadline or self.abandoned.is_set():
                    raise
        self.id, self._released = lease["claim_id"], threading.Event()
        threading.Thread(target=self._renew, args=(self.id, self._released), daemon=True).start()
        return lease

    def granted_at(self, lease: Json) -> datetime:
        """By the conductor's clock."""
        return datetime.fromisoformat(lease["expires_at"]) - timedelta(seconds=self._seconds)

    def release(self) -> None:
        """Never fails: a claim that cannot be released runs out."""
        claim_id, self.id = self.id, None
        self._released.set()
        if claim_id:
            self._try("release_claim", claim_id)

    def _renew(self, claim_id: str, released: threading.Event) -> None:
        while not released.wait(self._seconds / 3) and self._try("renew_claim", claim_id):
            pass

    def _try(self, tool: str, claim_id: str) -> bool:
        """Report whether the claim may still be held."""
        brief = dataclasses.replace(self._client, retry_seconds=min(self._client.retry_seconds, self._seconds / 3))
        try:
            brief.call(tool, claim_id=claim_id)
        except ConductorError as error:
            if error.status == "CLAIM_LOST":
                return False
            log.warning("%s failed for %s: %s", tool, self._run, error)
        return True
