"""The operations that an enricher's findings come to."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from .client import Json
from .nodes import KEYS, LABEL, Node, key_id

# A role without bulk rights may send this many operations at once.
_MOST_OPERATIONS = 1000
_MOST_BYTES = 4 << 20


def put_node(id_: str, node: Node, given: Node | None) -> list[Json]:
    """Write what was found about a node. `given` is the node as the enricher got it, if it was an input."""
    kind = node.name[0]
    known = given.properties if given else {}
    # An input comes with every field set and may be stale, so only what the enricher changed is news.
    news = {name: value for name, value in node.properties.items() if name != LABEL and value != known.get(name)}
    whole = {name: value for name, value in node.properties.items() if name in news or name not in node.defaults}
    if LABEL in node.properties:
        whole[LABEL] = node.properties[LABEL]
    lists = {
        name: [element for element in value if element not in _as_list(known.get(name))]
        for name, value in news.items()
        if isinstance(value, list)
    }
    create = {"id": id_, "entity_type": kind, "properties": whole}
    if news == whole and not lists:
        return [_operation("create_node", **create, if_exists="merge")]
    update = {
        "properties": {name: value for name, value in news.items() if name not in lists and name != KEYS.get(kind)},
        "add_to_set": {name: elements for name, elements in lists.items() if elements},
    }
    operations = [_operation("create_node", **create, if_exists="skip")]
    if changes := {part: values for part, values in update.items() if values}:
        operations.append(_operation("update_node", id=id_, **changes))
    return operations


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def put_edge(source_id: str, edge_type: str, target_id: str) -> Json:
    return _operation("create_edge", source_id=source_id, edge_type=edge_type, target_id=target_id, if_exists="skip")


def _operation(command_type: str, **payload: Any) -> Json:
    return {"command_type": command_type, "payload": payload}


def touched(operation: Json) -> list[str]:
    """The ids that an operation names."""
    payload = operation.get("payload", {})
    ids = [payload[name] for name in ("id", "source_id", "target_id") if name in payload]
    kind = str(payload.get("entity_type")).lower()
    if not ids and kind in KEYS:
        ids.append(key_id(kind, str(payload.get("properties", {}).get(KEYS[kind]))))
    return [id_ for id_ in [*ids, *payload.get("from_ids", [])] if not id_.startswith("@")]


def batches(operations: Iterable[Json]) -> Iterator[list[Json]]:
    batch: list[Json] = []
    size = 0
    for operation in operations:
        length = len(json.dumps(operation))
        if len(batch) == _MOST_OPERATIONS or (batch and size + length > _MOST_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(operation)
        size += length
    if batch:
        yield batch
