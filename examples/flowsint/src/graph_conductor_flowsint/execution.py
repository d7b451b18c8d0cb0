"""One execution of an enricher, which is one run."""

import hashlib
import json
import re
import time
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from .claim import Claim
from .client import Client, ConductorError, Json, log
from .nodes import Directory, Name, Node, is_entity
from .operations import batches, put_edge, put_node, touched

_SCAN_PATIENCE_SECONDS = 15
_MOST_TURNS = 5
_OPERATION = re.compile(r"payload\.operations\[(\d+)\]")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


@dataclass
class Findings:
    nodes: list[Node] = field(default_factory=list)
    edges: list[tuple[Name, str, Name]] = field(default_factory=list)
    commands: list[Json] = field(default_factory=list)


class Execution:
    """Collects an enricher's writes and sends them when it is done. `begin`, `commit` and `close` block."""

    def __init__(self, client: Client, run: str, claim: Claim, directory: Directory) -> None:
        self.run = run
        self.claim = claim
        self.directory = directory
        self.pending = Findings()
        self._flushed: list[Findings] = []
        self._client = client
        self._inputs: dict[Name, Node] = {}
        self._inputs_known = True
        self._refused: list[ConductorError] = []

    def begin(self, inputs: list[Any]) -> None:
        """Claim the inputs, and remember them as they were."""
        self._inputs = {node.name: node for node in map(Node.of, filter(is_entity, inputs))}
        if not self._inputs:
            return
        ids = self.directory.ids(self._inputs)
        lease = self.claim.take(ids.values())
        self._inputs_known = 0 not in lease["versions"].values()
        # A person may only just have added or renamed an input. It must be journalled as theirs, not as this run's.
        if not self._inputs_known and self._await_scan(self.claim.granted_at(lease)):
            self.directory.forget()
            if (noticed := self.directory.ids(self._inputs)) != ids:
                self.claim.take(noticed.values())

    def _await_scan(self, since: datetime) -> bool:
        """Wait for the scan of the sketch that a claim sets off."""
        deadline = time.monotonic() + _SCAN_PATIENCE_SECONDS
        while time.monotonic() < deadline:
            followers = {follower["name"]: follower for follower in self._client.call("get_status")["followers"]}
            if "neo4j" not in followers or followers["neo4j"].get("error"):
                break
            scanned = followers["neo4j"].get("scanned_at")
            if scanned and datetime.fromisoformat(scanned) >= since:
                return True
            if self.claim.abandoned.wait(0.2):
                break
        return False

    def flush(self) -> None:
        """Keep what is pending. As in Flowsint, an enricher that fails loses the rest."""
        self._flushed.append(self.pending)
        self.pending = Findings()

    def commit(self) -> None:
        """Write all that was flushed. If the conductor refuses some nodes, write the others and then fail."""
        for batch in batches(self._operations()):
            self._write_what_fits(batch)
        if commands := [command for findings in self._flushed for command in findings.commands]:
            self._write(commands)
        if self._refused:
            first = self._refused[0]
            message = f"run {self.run} is written except for {len(self._refused)} refused, such as {first.message}"
            raise ConductorError(first.status, message, {"refused": [error.message for error in self._refused]})

    def close(self) -> None:
        self.claim.release()

    def _operations(self) -> list[Json]:
        nodes = [node for findings in self._flushed for node in findings.nodes]
        edges = dict.fromkeys(edge for findings in self._flushed for edge in findings.edges)
        ends = dict.fromkeys(name for source, _, target in edges for name in (source, target))
        if not self._inputs_known:
            nodes = [node for name, node in self._inputs.items() if name in ends] + nodes
        ids = self.directory.ids([*ends, *(node.name for node in nodes)])
        operations: list[Json] = []
        last: dict[Name, Node] = {}
        for node in nodes:
            if last.get(node.name) != node:
                last[node.name] = node
                operations += put_node(ids[node.name], node, self._inputs.get(node.name))
        return operations + [put_edge(ids[source], edge_type, ids[target]) for source, edge_type, target in edges]

    def _write_what_fits(self, batch: list[Json]) -> None:
        while batch:
            try:
                self._write(batch)
                return
            except ConductorError as error:
                culprit = _OPERATION.match(str(error.details.get("field")))
                if not culprit or error.status not in ("VALIDATION_ERROR", "LIMIT_EXCEEDED", "NOT_FOUND"):
                    raise
                batch = self._without(batch, batch[int(culprit[1])], error)

    def _without(self, batch: list[Json], culprit: Json, error: ConductorError) -> list[Json]:
        """Drop a refused operation, and those that would be refused for the same reason."""
        payload, part = culprit["payload"], error.details["field"].rsplit(".", 1)[-1]
        is_edge = culprit["command_type"] == "create_edge"
        if is_edge and error.status == "NOT_FOUND":
            log.warning("run %s leaves out the edges of %s, which is not in the sketch", self.run, payload[part])
            return [operation for operation in batch if payload[part] not in touched(operation)]
        if is_edge and "itself" in error.message:
            log.warning("run %s leaves out an edge from %s to itself", self.run, payload["source_id"])
        else:
            self._refused.append(ConductorError(error.status, f"{', '.join(touched(culprit))}: {error.message}"))
        return [operation for operation in batch if operation is not culprit]

    def _write(self, operations: list[Json]) -> None:
        for turns_left in reversed(range(_MOST_TURNS)):
            if self.claim.abandoned.is_set():
                raise ConductorError("RUN_NOT_ACTIVE", f"run {self.run} was cancelled")
            try:
                self._client.call(
                    "submit_command",
                    command_type="batch_mutation",
                    payload={"operations": operations},
                    correlation_id=self.run,
                    idempotency_key=digest([self.run, operations]),
                    claim_id=self.claim.id,
                )
                return
            except ConductorError as error:
                if error.status not in ("REGION_BUSY", "CLAIM_LOST", "VERSION_REQUIRED") or not turns_left:
                    raise
                # The scan is over, so the claim on the inputs can make way for one on all that is written.
                blocked = [error.details["id"]] if "id" in error.details else []
                needed = blocked + [id_ for operation in operations for id_ in touched(operation)]
                if needed:
                    self.claim.take(needed)
                else:
                    self.claim.release()
