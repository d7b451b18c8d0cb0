"""Wraps Flowsint's `Enricher.execute`, which every enricher inherits."""

import asyncio
import functools
import importlib
import uuid
from collections.abc import Awaitable, Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar
from urllib.parse import urlsplit

from .claim import Claim
from .client import Client, ConductorError, log
from .execution import Execution, digest
from .nodes import Directory, Node

T = TypeVar("T")
Execute = Callable[[Any, Any], Awaitable[Any]]

# A flow is an enricher that runs others. Each of those is a run of its own.
_ORCHESTRATOR = "enricher_orchestrator"


@dataclass(frozen=True)
class _Settings:
    url: str
    token: str = field(repr=False)
    only: frozenset[str] | None
    workspaces: Mapping[str, str]
    fallback: bool
    claim_seconds: float
    wait_seconds: float
    retry_seconds: float


def install(
    url: str,
    token: str,
    *,
    only: Collection[str] | None = None,
    workspaces: Mapping[str, str] | None = None,
    fallback: bool = False,
    claim_seconds: float = 30,
    wait_seconds: float = 900,
    retry_seconds: float = 60,
) -> None:
    """Route enrichers' writes to the conductor at `url`. A second call replaces the first.

    Args:
        only: the names of the enrichers to route. The default is all.
        workspaces: the workspace of each sketch id that is not named after its sketch.
        fallback: on a sketch that is not adopted, write to Neo4j as before instead of failing.
        claim_seconds: how long a claim outlives a worker that dies.
        wait_seconds: how long an execution waits for another's claim.
        retry_seconds: how long a call is sent again while the conductor is unavailable.
    """
    address = urlsplit(url)
    if address.scheme not in ("http", "https") or not address.hostname or "@" in address.netloc:
        raise ValueError("url must be like http://127.0.0.1:8765, without a user or password")
    # Python's own complaint about a header would quote the token, and Flowsint stores and prints errors.
    if not (token.isascii() and token.strip().isprintable()):
        raise ValueError("token must be one line of ASCII: only the token, of all that 'agent add' prints")
    if isinstance(only, str):
        raise TypeError(f"only takes a list of names, such as [{only!r}]")
    names = None if only is None else frozenset(only)
    settings = _Settings(
        url, token.strip(), names, dict(workspaces or {}), fallback, claim_seconds, wait_seconds, retry_seconds
    )
    uninstall()
    original = _flowsint().Enricher.execute

    @functools.wraps(original)
    async def execute(self: Any, values: Any) -> Any:
        return await _execute(settings, original, self, values)

    execute.unrouted = original  # type: ignore[attr-defined]
    _flowsint().Enricher.execute = execute


def uninstall() -> None:
    """Let enrichers write to Neo4j again. Executions under way end as they began."""
    enricher = _flowsint().Enricher
    enricher.execute = getattr(enricher.execute, "unrouted", enricher.execute)


def _flowsint() -> Any:
    return importlib.import_module("flowsint_core.core.enricher_base")


class _Routed:
    """An execution, with the thread in which it blocks. A shared pool could fill up with those that wait for it."""

    def __init__(self, sketch_id: str, execution: Execution, thread: ThreadPoolExecutor) -> None:
        self.sketch_id = sketch_id
        self.execution = execution
        self.thread = thread
        self.begun = False
        self.ended = False
        self.failure: Exception | None = None

    async def begin(self, inputs: Any) -> None:
        if self.begun:
            return
        self.begun = True
        try:
            await _within(self.thread, lambda: self.execution.begin(list(inputs or [])))
        except Exception as error:
            self.failure = error  # Flowsint's execute is about to swallow it
            raise


_current: ContextVar[_Routed | None] = ContextVar("graph_conductor_execution", default=None)
# The runs that this asyncio task has begun. A flow's steps share a task, and one that is delivered again has a new one.
_earlier: ContextVar[tuple[str, ...]] = ContextVar("graph_conductor_runs", default=())


def _within(thread: ThreadPoolExecutor, work: Callable[[], T]) -> Awaitable[T]:
    return asyncio.wrap_future(thread.submit(work))


class Router:
    """Takes the place of an enricher's graph service, and passes on all but the writes of a routed execution."""

    def __init__(self, enricher: Any) -> None:
        self.service = enricher._graph_service
        self.active: list[_Routed] = []
        scan = enricher.scan

        @functools.wraps(scan)
        async def claim_and_scan(inputs: Any, *more: Any, **named: Any) -> Any:
            if routed := self._routed():
                await routed.begin(inputs)
            return await scan(inputs, *more, **named)

        enricher._graph_service, enricher.scan = self, claim_and_scan

    def __getattr__(self, name: str) -> Any:
        return getattr(self.service, name)

    def _routed(self) -> _Routed | None:
        # A thread that the enricher starts has no context, and belongs to the execution that began last.
        current, active = _current.get(), list(self.active)
        return current if current in active else next(reversed(active), None)

    @property
    def execution(self) -> Execution | None:
        routed = self._routed()
        return routed.execution if routed else None

    def create_node_from_flowsint_type(self, node_obj: Any) -> Any:
        if not (execution := self.execution):
            return self.service.create_node_from_flowsint_type(node_obj=node_obj)
        return execution.pending.nodes.append(Node.of(node_obj))

    def create_relationship(self, from_obj: Any, to_obj: Any, rel_label: str = "IS_RELATED_TO") -> None:
        if execution := self.execution:
            execution.pending.edges.append((Node.of(from_obj).name, rel_label, Node.of(to_obj).name))
        else:
            self.service.create_relationship(from_obj=from_obj, to_obj=to_obj, rel_label=rel_label)

    def flush(self) -> None:
        if execution := self.execution:
            execution.flush()
        self.service.flush()


async def _execute(settings: _Settings, original: Execute, enricher: Any, values: Any) -> Any:
    name, sketch_id = enricher.name(), str(enricher.sketch_id)
    outer = _current.get()
    if outer and not outer.ended and outer.sketch_id == sketch_id:
        # An enricher that another one calls would wait for that one's claim, so it joins its run.
        return await _execute_in(outer, original, enricher, values)
    chosen = settings.only is None or name in settings.only or getattr(enricher, "needs_conductor", False)
    if name == _ORCHESTRATOR or not chosen:
        return await original(enricher, values)
    run, thread = _name_run(enricher, values), ThreadPoolExecutor(1, thread_name_prefix="graph-conductor")
    try:
        execution = await _within(thread, lambda: _open(settings, enricher, run))
        if execution is None:
            return await original(enricher, values)
        return await _run(_Routed(sketch_id, execution, thread), original, enricher, values)
    except ConductorError as error:
        _flowsint().Logger.error(enricher.sketch_id, {"message": f"Enricher {name} could not write: {error}"})
        raise
    finally:
        thread.shutdown(wait=False)


def _name_run(enricher: Any, values: Any) -> str:
    """Celery keeps the scan's id when it delivers a task again. A flow may run one enricher twice, on any inputs."""
    scan_id = uuid.uuid4() if enricher.scan_id == "default" else enricher.scan_id
    run, earlier = f"{enricher.name()}:{scan_id}:{digest(values)[:8]}", _earlier.get()
    if enricher.scan_id != "default":
        _earlier.set((*earlier, run))
    return f"{run}-{earlier.count(run) + 1}" if run in earlier else run


def _open(settings: _Settings, enricher: Any, run: str) -> Execution | None:
    """Return None for a sketch that is left to Flowsint."""
    sketch_id = str(enricher.sketch_id)
    client = Client(settings.url, settings.token, settings.workspaces.get(sketch_id, sketch_id), settings.retry_seconds)
    if client.call("get_status")["settings"].get("sketch_id") != sketch_id:
        problem = f"sketch {sketch_id} is not adopted: run 'graph-conductor neo4j adopt --sketch {sketch_id}'"
        if not settings.fallback:
            raise ConductorError("NOT_FOUND", problem)
        log.info("%s writes to Neo4j itself, since %s", enricher.name(), problem)
        return None
    claim = Claim(client, run, settings.claim_seconds, settings.wait_seconds)
    return Execution(client, run, claim, Directory(sketch_id, enricher._graph_service.query))


async def _run(routed: _Routed, original: Execute, enricher: Any, values: Any) -> Any:
    execution = routed.execution
    enricher.conductor_run = execution.run
    try:
        _flowsint().Logger.info(enricher.sketch_id, {"message": f"Its writes are the run {execution.run}."})
        results = await _execute_in(routed, original, enricher, values)
        if routed.failure:
            raise routed.failure
        await _within(routed.thread, execution.commit)
        return results
    except asyncio.CancelledError:
        execution.claim.abandoned.set()
        raise
    finally:
        routed.ended = True
        # The thread gets to this after any call under way, so a claim that is granted late is released too.
        closed = routed.thread.submit(execution.close)
        if not execution.claim.abandoned.is_set():
            await asyncio.shield(asyncio.wrap_future(closed))


async def _execute_in(routed: _Routed, original: Execute, enricher: Any, values: Any) -> Any:
    service = enricher._graph_service
    router = service if isinstance(service, Router) else Router(enricher)
    router.active.append(routed)
    context = _current.set(routed)
    try:
        return await original(enricher, values)
    finally:
        _current.reset(context)
        router.active.remove(routed)
