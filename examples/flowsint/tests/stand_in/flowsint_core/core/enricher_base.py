"""The little of Flowsint that the package relies on. The tests in the folder compat run against the real one."""

from abc import ABC
from typing import ClassVar


class Logger:
    errors: ClassVar[list[str]] = []

    @classmethod
    def error(cls, sketch_id, event):
        cls.errors.append(event["message"])

    @classmethod
    def info(cls, sketch_id, event):
        """The page's log."""


class Service:
    """Notes what would go straight to Neo4j, and answers any query with `rows`."""

    def __init__(self):
        self.written = []
        self.rows = []

    def create_node_from_flowsint_type(self, node_obj):
        self.written.append(node_obj.nodeLabel)

    def create_relationship(self, from_obj, to_obj, rel_label):
        self.written.append(rel_label)

    def query(self, cypher, parameters):
        return self.rows

    def flush(self):
        """Nothing is batched."""


class Enricher(ABC):  # noqa: B024 - subclasses have the abstract methods
    def __init__(self, sketch_id, scan_id="default"):
        self.sketch_id, self.scan_id = sketch_id, scan_id
        self._graph_service = self.direct = Service()

    async def execute(self, values):
        try:
            results = self.postprocess(await self.scan(values), values)
            self._graph_service.flush()
        except Exception as swallowed:
            Logger.error(self.sketch_id, {"message": str(swallowed)})
            return []
        return results

    def create_node(self, entity):
        self._graph_service.create_node_from_flowsint_type(node_obj=entity)

    def create_relationship(self, source, target, edge_type):
        self._graph_service.create_relationship(from_obj=source, to_obj=target, rel_label=edge_type)
