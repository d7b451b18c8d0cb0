"""Loads Flowsint from FLOWSINT_SRC. `make flowsint-compat` starts Neo4j, Redis and a conductor, and runs these."""

import os
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

source, neo4j = Path(os.environ["FLOWSINT_SRC"]), urlsplit(os.environ["COMPAT_NEO4J"])
sys.path += [str(source / f"flowsint-{part}" / "src") for part in ("core", "types", "enrichers")]
os.environ.update(
    AUTH_SECRET="unused",
    DATABASE_URL="sqlite://",
    REDIS_URL=os.environ["COMPAT_REDIS"],
    NEO4J_URI_BOLT=f"bolt://{neo4j.hostname}:{neo4j.port}",
    NEO4J_USERNAME=neo4j.username,
    NEO4J_PASSWORD=neo4j.password,
)
servers = [urlsplit(os.environ[f"COMPAT_{name}"]) for name in ("NEO4J", "REDIS", "URL")]


def stay_offline(event, arguments):
    """Stop any look-up or connection that is not for the test's own servers."""
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        assert arguments[0] in {server.hostname for server in servers}, f"a look-up of {arguments[0]}"
    elif event == "socket.connect":
        assert arguments[1][:2] in {(s.hostname, s.port) for s in servers}, f"a connection to {arguments[1]}"


sys.addaudithook(stay_offline)


@pytest.fixture(autouse=True)
def no_errors_logged(monkeypatch):
    """Flowsint's log would go to its PostgreSQL. It is also the only place where an enricher's failure shows."""
    from flowsint_core.core.logger import Logger

    logged = []
    monkeypatch.setattr(Logger, "_log", lambda sketch_id, level, content: logged.append((level.name, content)))
    monkeypatch.setattr(Logger, "completed", lambda sketch_id, content: None)
    yield
    assert [content for level, content in logged if level in ("FAILED", "ERROR")] == []
