"""The conductor's rules for validity and labels, against Flowsint's models, in both directions."""

from cases import cases
from flowsint_core.core.graph.serializer import GraphSerializer
from flowsint_core.utils import flatten
from sketches import Sketch

from graph_conductor_flowsint import ConductorError
from graph_conductor_flowsint.nodes import KEYS, label_id


def flat(type_name, properties):
    return {"nodeType": type_name.lower(), **flatten({"nodeProperties": properties})}


def flowsints_label(data):
    """The label that Flowsint gives a stored node, or None if its reader fails on it."""
    try:
        node = GraphSerializer.neo4j_dict_to_graph_node({"id": "", "data": data})
    except Exception:
        return None
    return node.nodeProperties.nodeLabel or ""


def stored(sketch):
    query = "MATCH (n) WHERE n.sketch_id = $id OR n._workspace = $id RETURN properties(n) AS data"
    return [row["data"] for row in sketch.service.query(query, {"id": sketch.id})]


def test_what_agents_write_is_shown_and_labelled_exactly_if_flowsint_takes_it():
    sketch = Sketch()
    sketch.adopt()
    for type_name, properties in cases():
        payload = {"entity_type": type_name, "properties": properties}
        try:
            sketch.call("submit_command", command_type="create_node", payload=payload)
        except ConductorError as error:
            if error.status not in ("VALIDATION_ERROR", "ALREADY_EXISTS"):
                raise
    sketch.catch_up()
    shown = {data["_id"]: None if "deleted_at" in data else data["nodeLabel"] for data in stored(sketch)}
    nodes = sketch.cli("export")["nodes"]
    expected = {node["id"]: flowsints_label(flat(node["entity_type"], node["properties"])) for node in nodes}
    assert [
        (n["properties"], shown[n["id"]], expected[n["id"]]) for n in nodes if shown[n["id"]] != expected[n["id"]]
    ] == []
    withheld = list(shown.values()).count(None)
    assert len(sketch.nodes()) == len(nodes) - withheld
    assert len({node.nodeType for node in sketch.nodes()}) == 40
    assert withheld > 20
    print(f"\nagents' nodes: {len(nodes)} compared, {withheld} withheld")


def test_adoption_keeps_what_flowsint_takes_and_agrees_on_labels_and_ids():
    sketch, rows = Sketch(), []
    for type_name, properties in cases():
        data = flat(type_name, properties)
        if (label := flowsints_label(data)) is not None:
            rows.append(data | {"nodeLabel": label, "sketch_id": sketch.id})
    sketch.service.query("UNWIND $rows AS row CREATE (n:$(row.nodeType)) SET n = row", {"rows": rows})
    before = sketch.nodes()
    report = sketch.adopt()
    assert [data for data in stored(sketch) if "deleted_at" in data] == []
    untimed = {"nodeMetadata"}
    assert [n.model_dump(exclude=untimed) for n in sketch.nodes()] == [n.model_dump(exclude=untimed) for n in before]
    nodes = sketch.cli("export")["nodes"]
    assert len(nodes) == report["counts"]["nodes"] == len(rows) - report["counts"]["skipped"]
    assert len({node["entity_type"] for node in nodes}) == 40
    # The graph keeps a label only if its own rules give another.
    assert [node["properties"] for node in nodes if "nodeLabel" in node["properties"]] == []
    for data in stored(sketch):
        if "_id" in data and data["nodeType"] not in KEYS:
            assert data["_id"].split("-")[0] == label_id(data["nodeType"], data["nodeLabel"])
    print(f"\nFlowsint's nodes: {len(rows)} compared, {len(nodes)} adopted")
