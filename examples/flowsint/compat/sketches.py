"""A sketch as Flowsint's own code reads and edits it."""

import asyncio
import json
import os
import subprocess
import uuid
from contextlib import contextmanager

from flowsint_core.core.graph import create_graph_service

from graph_conductor_flowsint import install, uninstall
from graph_conductor_flowsint.client import Client


@contextmanager
def routed():
    install(os.environ["COMPAT_URL"], os.environ["COMPAT_TOKEN"], wait_seconds=60)
    try:
        yield
    finally:
        uninstall()


class Sketch:
    def __init__(self, *entities):
        self.id = str(uuid.uuid4())
        self.service = create_graph_service(self.id, enable_batching=False)
        self.call = Client(os.environ["COMPAT_URL"], os.environ["COMPAT_ADMIN_TOKEN"], self.id, 30).call
        for entity in entities:
            self.add(entity)

    def add(self, entity):
        return self.service.create_node_from_flowsint_type(entity)

    def cli(self, *arguments, check=True):
        command = [*json.loads(os.environ["COMPAT_COMMAND"]), *arguments, "--workspace", self.id, "--json"]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=check).stdout)

    def adopt(self):
        return self.cli("neo4j", "adopt", "--sketch", self.id)

    def catch_up(self):
        self.call("query_cypher", query="RETURN 1")

    def revert(self, run):
        self.call("revert_run", correlation_id=run)
        self.catch_up()

    def nodes(self):
        return self.service.get_sketch_graph().nodes

    def node(self, label):
        (found,) = (node for node in self.nodes() if node.nodeLabel == label)
        return found

    def inputs(self, *labels):
        """What the API hands an enricher's task."""
        entities = self.service.get_nodes_by_ids_for_task([self.node(label).id for label in labels])
        return [entity.model_dump(mode="json") for entity in entities]

    def enricher(self, kind):
        return kind(sketch_id=self.id, scan_id=str(uuid.uuid4()))

    def enrich(self, kind, *labels):
        enricher = self.enricher(kind)
        assert asyncio.run(enricher.execute(self.inputs(*labels)))
        return enricher

    def read(self):
        """All that Flowsint's reader returns, apart from ids and times."""
        graph = self.service.get_sketch_graph()
        names = {node.id: f"{node.nodeType}:{node.nodeLabel}" for node in graph.nodes}
        apart = {"id": True, "nodeMetadata": {"created_at"}}
        nodes = {names[node.id]: node.model_dump(mode="json", exclude=apart) for node in graph.nodes}
        assert len(nodes) == len(graph.nodes), "there are twins"
        return nodes, sorted((names[edge.source], edge.label, names[edge.target]) for edge in graph.edges)
