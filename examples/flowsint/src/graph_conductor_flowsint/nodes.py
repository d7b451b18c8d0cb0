"""What an enricher's objects say, and which nodes they are."""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from .client import Json

LABEL = "nodeLabel"

# The field that identifies each type that has a natural key. The conductor normalises it.
KEYS = {
    "asn": "asn_str",
    "cidr": "network",
    "cryptowallet": "address",
    "domain": "domain",
    "email": "email",
    "ip": "address",
    "phone": "number",
    "username": "value",
    "website": "url",
}

_ID_BYTES = 512

Name = tuple[str, str]
"""A type in lower case, and the natural key or else the label."""

Query = Callable[[str, Json], list[Json]]
"""Runs Cypher on Flowsint's Neo4j."""


@dataclass(frozen=True)
class Node:
    name: Name
    properties: Json
    """The fields that the enricher stated."""
    defaults: frozenset[str]
    """Those of them whose value is the model's default."""

    @classmethod
    def of(cls, entity: Any) -> "Node":
        """Read one of Flowsint's objects as it is now."""
        if not is_entity(entity):
            raise TypeError(f"expected one of Flowsint's types, not {type(entity).__name__}")
        model, label = type(entity), entity.nodeLabel or ""
        values, derived = _revalidated(entity)
        defaults = {
            name
            for name, field in model.model_fields.items()
            if not field.is_required() and values.get(name) == field.get_default(call_default_factory=True)
        }
        # A list that was changed in place is stated too, although nobody set it.
        unstated = defaults - entity.model_fields_set
        properties = _pruned({name: value for name, value in values.items() if name not in unstated}) or {}
        kind = model.__name__.lower()
        if kind in KEYS:
            return cls((kind, str(properties.get(KEYS[kind], ""))), properties, frozenset(defaults))
        if label != derived:
            properties[LABEL] = label
        return cls((kind, label), properties, frozenset(defaults))


def is_entity(value: Any) -> bool:
    return hasattr(value, "model_dump") and hasattr(value, LABEL)


def _revalidated(entity: Any) -> tuple[Json, str | None]:
    """Return an object's values and the label that they give. Flowsint checks neither when a field is assigned."""
    values = entity.model_dump(mode="json", warnings=False)
    try:
        fresh = type(entity).model_validate({name: value for name, value in values.items() if value is not None})
    except (ValueError, TypeError, AttributeError):
        return values, None
    return fresh.model_dump(mode="json", warnings=False), fresh.nodeLabel or ""


def _pruned(value: Any) -> Any:
    """Drop what states nothing, and return None if that is all."""
    if isinstance(value, dict):
        members = {name: _pruned(member) for name, member in value.items() if name != LABEL}
        return {name: member for name, member in members.items() if member is not None} or None
    if isinstance(value, list):
        return [element for element in map(_pruned, value) if element is not None] or None
    if value == "" or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value


def key_id(kind: str, key: str) -> str:
    whole = f"{kind}:{key}".encode()
    if len(whole) <= _ID_BYTES:
        return whole.decode()
    mark = "~sha256-" + hashlib.sha256(key.encode()).hexdigest()
    return whole[: _ID_BYTES - len(mark)].decode(errors="ignore") + mark


def label_id(kind: str, label: str) -> str:
    """The id that the conductor also gives a node of that label when it finds one in a sketch."""
    return f"{kind}:{hashlib.sha256(label.encode()).hexdigest()[:20]}"


class Directory:
    """Gives nodes their ids. Flowsint knows one without a natural key by its label, so the sketch is asked for it."""

    def __init__(self, sketch_id: str, query: Query) -> None:
        self._sketch_id = sketch_id
        self._query = query
        self._ids: dict[Name, str] = {}

    def forget(self) -> None:
        self._ids = {}

    def ids(self, names: Iterable[Name]) -> dict[Name, str]:
        asked = list(names)
        labels: dict[str, set[str]] = {}
        for kind, text in asked:
            if kind in KEYS:
                self._ids[kind, text] = key_id(kind, text)
            elif (kind, text) not in self._ids:
                labels.setdefault(kind, set()).add(text)
        for kind, unknown in labels.items():
            self._look_up(kind, sorted(unknown))
        return {name: self._ids[name] for name in asked}

    def _look_up(self, kind: str, labels: list[str]) -> None:
        rows = self._query(
            f"MATCH (n:`{kind.replace('`', '``')}` {{sketch_id: $sketch}}) WHERE n._id IS NOT NULL"
            " AND (n.nodeLabel IN $labels OR n._key IN $labels OR left(n._id, size($ids[0])) IN $ids)"
            " RETURN n._id AS id, n.nodeLabel AS label, n._key AS derived, n.deleted_at IS NULL AS live ORDER BY id",
            {"sketch": self._sketch_id, "labels": labels, "ids": [label_id(kind, label) for label in labels]},
        )
        taken = {row["id"] for row in rows}
        found: dict[tuple[str, str, bool], list[str]] = {}
        for row, by in itertools.product(rows, ("label", "derived")):
            found.setdefault((row[by], by, row["live"]), []).append(row["id"])
        for label in labels:
            # A node that a person has retitled counts, unless it has a namesake: then nobody can tell which is meant.
            retitled = found.get((label, "derived", True), [])
            first = label_id(kind, label)
            free = itertools.chain([first], (f"{first}-{n}" for n in itertools.count(2)))
            self._ids[kind, label] = next(
                itertools.chain(
                    found.get((label, "label", True), []),
                    retitled if len(retitled) == 1 else [],
                    found.get((label, "label", False), []),
                    (id_ for id_ in free if id_ not in taken),
                )
            )
