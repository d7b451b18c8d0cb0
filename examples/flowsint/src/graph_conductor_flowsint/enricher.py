"""The base class for enrichers that build the conductor's commands themselves."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

from flowsint_core.core.enricher_base import Enricher

from .client import Json
from .execution import Execution
from .hook import Router
from .nodes import Node


class ConductorEnricher(Enricher):  # type: ignore[misc]
    """Write `scan` as for any enricher, and `commands` in place of `postprocess`."""

    needs_conductor = True
    """Such an enricher is routed even if `install` names only others."""

    @abstractmethod
    def commands(self, results: Any, inputs: list[Any]) -> Iterable[Json]:
        """Give `{"command_type": …, "payload": …}` operations. They apply as one batch, whole or not at all."""

    def node_id(self, entity: Any) -> str:
        """Return the id that one of Flowsint's objects has in the graph, or would get."""
        name = Node.of(entity).name
        return self._execution().directory.ids([name])[name]

    def postprocess(self, results: Any, input_data: list[Any] | None = None) -> Any:
        self._execution().pending.commands.extend(self.commands(results, input_data or []))
        return results

    def _execution(self) -> Execution:
        service = self._graph_service
        if isinstance(service, Router) and (execution := service.execution):
            return execution
        raise RuntimeError(f"{self.name()} needs the conductor: call install(), and adopt the sketch")
