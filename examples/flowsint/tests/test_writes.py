import asyncio
import pickle

import pytest
from flowsint_core.core.enricher_base import Logger
from kit import Domain, Entity, Ip, Organization, Scripted, Website, creating, resolving

from graph_conductor_flowsint import ConductorError, install, uninstall
from graph_conductor_flowsint.enricher import ConductorEnricher
from graph_conductor_flowsint.nodes import KEYS, label_id

A = Domain(domain="a.example")


def test_an_execution_is_one_run_that_can_be_undone(sketch):
    sketch.put("Domain", domain="a.example")
    enricher = Scripted(sketch.id, resolving("192.0.2.1"), name="domain_to_ip", scan_id="scan-7")
    assert enricher.run(A) == [A]
    assert enricher.conductor_run.startswith("domain_to_ip:scan-7:")
    assert (sketch.counts(), sketch.claims(), enricher.direct.written) == ((2, 1), [], [])
    sketch.call("revert_run", correlation_id=enricher.conductor_run)
    assert sketch.counts() == (1, 0)


def test_a_task_that_is_delivered_twice_writes_once(sketch):
    sketch.put("Domain", domain="a.example")
    first, again, other = (Scripted(sketch.id, resolving("192.0.2.1"), scan_id="scan-7") for _ in range(3))
    first.run(A)
    again.run(A)
    other.run(Domain(domain="b.example"))
    assert first.conductor_run == again.conductor_run != other.conductor_run
    assert len(sketch.events(first.conductor_run)) == 1


def test_unset_fields_and_defaults_are_unknown(sketch):
    known = {"url": "https://a.example/", "active": True, "title": "Shop", "technologies": ["nginx"]}
    site = sketch.put("Website", **known)
    Scripted(sketch.id, creating(Website(url="https://a.example/", title=""))).run()
    assert sketch.properties(site) == known

    found = Website(url="https://a.example/", active=False)
    found.technologies.append("php")
    Scripted(sketch.id, creating(found)).run()
    assert sketch.properties(site) == known | {"active": False, "technologies": ["nginx", "php"]}


def test_a_stale_input_overwrites_nothing(sketch):
    site = sketch.put("Website", url="https://a.example/", active=True, title="New")

    def write(enricher, given):
        given.rank = 3
        enricher.create_node(given)

    Scripted(sketch.id, write).run(Website(url="https://a.example/", active=False, title="Old", technologies=[]))
    assert sketch.properties(site) == {"url": "https://a.example/", "active": True, "title": "New", "rank": 3}


def test_assigned_values_are_converted_as_flowsint_reads_them(sketch):
    ip = Ip(address="2001:DB8::1")
    ip.latitude = "45.5"
    Scripted(sketch.id, creating(ip)).run()
    assert sketch.properties("ip:2001:db8::1") == {"address": "2001:db8::1", "latitude": 45.5}


def test_the_keyed_types_are_the_conductors(sketch):
    types = sketch.call("describe_types", limit=100)["types"]
    assert {known["name"].lower(): known["key"] for known in types if "key" in known} == KEYS


def test_a_key_too_long_for_an_id_can_be_linked(sketch):
    site = Website(url="https://a.example/" + "é" * 400)

    def write(enricher, domain):
        enricher.create_node(site)
        enricher.create_relationship(domain, site, "HAS_WEBSITE")

    Scripted(sketch.id, write).run(A)
    assert sketch.counts() == (2, 1)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([], "FIRST"),
        ([("own", "Acme", "Acme", True), ("FIRST", "Acme", "Acme", False)], "own"),
        ([("own", "The firm", "Acme", True)], "own"),
        ([("own", "Acme", "Acme", False)], "own"),
        ([("FIRST", "Renamed", "Renamed", True)], "FIRST-2"),
        ([("FIRST", "Acme, Lyon", "Acme", True), ("FIRST-2", "Acme, Nice", "Acme", True)], "FIRST-3"),
    ],
)
def test_a_node_without_a_key_is_found_by_its_label(sketch, rows, expected):
    first = label_id("organization", "Acme")
    assert first == "organization:37036cd8f9746d335038"
    enricher = Scripted(sketch.id, creating(Organization(name="Acme")))
    enricher.direct.rows = [
        {"id": id_.replace("FIRST", first), "label": label, "derived": derived, "live": live}
        for id_, label, derived, live in rows
    ]
    enricher.run()
    assert sketch.properties(expected.replace("FIRST", first)) == {"name": "Acme"}


def test_a_large_result_goes_in_several_batches_of_one_run(sketch):
    def write(enricher, domain):
        for number in range(1200):
            found = Domain(domain=f"n{number}.a.example")
            enricher.create_node(found)
            enricher.create_relationship(domain, found, "HAS_SUBDOMAIN")

    enricher = Scripted(sketch.id, write)
    enricher.run(A)
    assert (sketch.counts(), len(sketch.events(enricher.conductor_run))) == ((1201, 1200), 3)


def test_a_refused_node_is_an_error_and_the_rest_is_written(sketch):
    class Vehicle(Entity):
        plate: str

    def write(enricher, domain):
        for found in (Domain(domain="-.example"), Vehicle(plate="AB-1"), Domain(domain="b.example")):
            enricher.create_node(found)
            enricher.create_relationship(domain, found, "LINKS")

    with pytest.raises(ConductorError, match=r"except for 2 refused, such as domain:-\.example") as raised:
        Scripted(sketch.id, write).run(A)
    assert (sketch.counts(), sketch.claims()) == ((2, 1), [])
    assert "could not write" in Logger.errors[-1]
    assert pickle.loads(pickle.dumps(raised.value)).status == "VALIDATION_ERROR"


def test_an_edge_with_no_end_or_to_itself_is_left_out(sketch):
    def write(enricher, domain):
        enricher.create_relationship(domain, Ip(address="192.0.2.1"), "RESOLVES_TO")
        enricher.create_relationship(domain, Domain(domain="A.example"), "LINKS")

    Scripted(sketch.id, write).run(A)
    assert sketch.counts() == (1, 0)


def test_an_enricher_that_fails_writes_nothing(sketch):
    def write(enricher, domain):
        enricher.create_node(domain)
        enricher.create_node("not an entity")

    assert Scripted(sketch.id, write).run(A) == []
    assert (sketch.counts(), sketch.claims()) == ((0, 0), [])
    assert Logger.errors == ["expected one of Flowsint's types, not str"]


@pytest.mark.parametrize("inputs", [[], [A]])
def test_a_role_that_may_not_write_is_an_error(conductor, sketch, inputs):
    install(conductor.url, conductor.cli("agent", "add", sketch.id, "--role", "readonly", "--workspace", "*")["token"])
    with pytest.raises(ConductorError, match="PERMISSION_DENIED"):
        Scripted(sketch.id, creating(A)).run(*inputs)


def test_only_and_uninstall_leave_enrichers_to_flowsint(conductor, sketch):
    install(conductor.url, conductor.token, only=["chosen"])
    chosen, other = (Scripted(sketch.id, creating(A), name=name) for name in ("chosen", "other"))
    chosen.run()
    other.run()
    assert (sketch.counts(), chosen.direct.written, other.direct.written) == ((1, 0), [], ["a.example"])
    uninstall()
    chosen.run()
    assert chosen.direct.written == ["a.example"]


def test_a_sketch_that_is_not_adopted(conductor, sketch):
    enricher = Scripted("unknown", creating(A))
    with pytest.raises(ConductorError, match="neo4j adopt --sketch unknown"):
        enricher.run()
    install(conductor.url, conductor.token, fallback=True)
    enricher.run()
    assert enricher.direct.written == ["a.example"]

    conductor.cli("workspace", "set", "--workspace", "case-7", "--layout", "flowsint", "--sketch", "unknown")
    install(conductor.url, conductor.token, workspaces={"unknown": "case-7"})
    enricher.run()
    assert len(conductor.cli("export", "--workspace", "case-7")["nodes"]) == 1


@pytest.mark.parametrize("url", ["127.0.0.1:8765", "ftp://127.0.0.1", "http://user:secret@127.0.0.1"])
def test_a_bad_url_is_refused_at_once(url):
    with pytest.raises(ValueError, match="url must be like"):
        install(url, "token")


class Counting(ConductorEnricher):
    @classmethod
    def name(cls):
        return "counting"

    async def scan(self, data):
        return data

    def commands(self, results, inputs):
        for domain in inputs:
            yield {"command_type": "update_node", "payload": {"id": self.node_id(domain), "increment": {"seen": 1}}}


def test_a_new_enricher_sends_its_own_commands_whole_or_not_at_all(conductor, sketch):
    install(conductor.url, conductor.token, only=[])
    domain = sketch.put("Domain", domain="a.example")
    for scan_id in ("first", "first", "second"):
        asyncio.run(Counting(sketch.id, scan_id).execute([A]))
    with pytest.raises(ConductorError, match="NOT_FOUND"):
        asyncio.run(Counting(sketch.id).execute([A, Domain(domain="b.example")]))
    assert sketch.properties(domain)["seen"] == 2
    uninstall()
    assert asyncio.run(Counting(sketch.id).execute([A])) == []
    assert "call install()" in Logger.errors[-1]


def test_each_step_of_a_flow_is_a_run_even_on_the_same_inputs(sketch):
    domain = sketch.put("Domain", domain="a.example")
    runs = []

    async def steps():
        for step in (Counting(sketch.id, "flow-7"), Counting(sketch.id, "flow-7")):
            await step.execute([A])
            runs.append(step.conductor_run)

    for _delivery in range(2):
        asyncio.run(steps())
    assert (sketch.properties(domain)["seen"], len(set(runs))) == (2, 2)


@pytest.mark.parametrize("token", ["Token:\nsecret", "secret…"])
def test_a_token_that_fits_no_header_is_refused_and_not_shown(conductor, token):
    with pytest.raises(ValueError, match="token must be") as raised:
        install(conductor.url, token)
    assert "secret" not in repr(raised.value)
