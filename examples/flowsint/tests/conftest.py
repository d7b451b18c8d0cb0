"""A real conductor on an embedded store. `make flowsint` builds it and names it in GRAPH_CONDUCTOR_BINARY."""

import json
import os
import re
import subprocess
import threading
import uuid
from pathlib import Path

import pytest
from flowsint_core.core.enricher_base import Logger

from graph_conductor_flowsint import ConductorError, install, uninstall
from graph_conductor_flowsint.client import Client


class Conductor:
    def __init__(self, data):
        binary = os.environ.get("GRAPH_CONDUCTOR_BINARY") or Path(__file__).parents[3] / "bin" / "graph-conductor"
        self.command = [binary, "--data", data]
        # Settings meant for a real installation must not reach this one.
        self.environment = {name: value for name, value in os.environ.items() if "GRAPH_CONDUCTOR" not in name}
        self.token, self.admin_token = self.add_agent("enrichment"), self.add_agent("admin")
        self.server = subprocess.Popen(
            [*self.command, "serve", "--http", "127.0.0.1:0"], stderr=subprocess.PIPE, text=True, env=self.environment
        )
        self.url = next(found[0] for line in self.server.stderr if (found := re.search(r"http://[\d.:]+", line)))
        self.log_reader = threading.Thread(target=self.server.stderr.read)
        self.log_reader.start()

    def cli(self, *arguments):
        return json.loads(subprocess.check_output([*self.command, *arguments, "--json"], env=self.environment))

    def add_agent(self, role):
        return self.cli("agent", "add", role, "--role", role, "--workspace", "*")["token"]

    def stop(self):
        self.server.terminate()
        self.server.wait()
        self.log_reader.join()
        self.server.stderr.close()


class Sketch:
    """An adopted sketch, as an admin sees it."""

    def __init__(self, conductor):
        self.id = str(uuid.uuid4())
        conductor.cli("workspace", "set", "--layout", "flowsint", "--sketch", self.id)
        self.call = Client(conductor.url, conductor.admin_token, self.id, 0).call

    def put(self, entity_type, **properties):
        payload = {"entity_type": entity_type, "properties": properties, "if_exists": "merge"}
        return self.call("submit_command", command_type="create_node", payload=payload)["changes"][0]["id"]

    def properties(self, node_id):
        try:
            return self.call("read_node_with_version", node_id=node_id)["node"]["properties"]
        except ConductorError as error:
            if error.status != "NOT_FOUND":
                raise
            return None

    def counts(self):
        counts = self.call("get_status")["counts"]
        return counts["nodes"], counts["edges"]

    def claims(self):
        return self.call("get_status")["claims"]

    def events(self, run):
        return self.call("read_timeline", correlation_id=run)["events"]


@pytest.fixture(scope="session")
def conductor(tmp_path_factory):
    started = Conductor(tmp_path_factory.mktemp("store"))
    yield started
    started.stop()


@pytest.fixture
def sketch(conductor):
    Logger.errors.clear()
    install(conductor.url, conductor.token, wait_seconds=60)
    yield Sketch(conductor)
    uninstall()
