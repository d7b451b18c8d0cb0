"""Flowsint's own enrichers, on canned answers, judged by its own reader."""

import asyncio
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from types import SimpleNamespace

import pytest
import redis
from flowsint_core.core.types import Event
from flowsint_enrichers.domain import to_subdomains, to_whois
from flowsint_enrichers.domain.to_ip import ResolveEnricher
from flowsint_enrichers.domain.to_root_domain import DomainToRootDomain
from flowsint_enrichers.email.to_domain import EmailToDomainEnricher
from flowsint_enrichers.email.to_username import EmailToUsernameEnricher
from flowsint_enrichers.ip.to_infos import IpToInfosEnricher
from flowsint_enrichers.website.to_domain import WebsiteToDomainEnricher
from flowsint_types import Domain, Email, Individual, Ip, Organization, Website
from sketches import Sketch, routed

from graph_conductor_flowsint.enricher import ConductorEnricher

SubdomainEnricher, WhoisEnricher = to_subdomains.SubdomainEnricher, to_whois.WhoisEnricher


@pytest.fixture(autouse=True)
def canned(monkeypatch):
    record = SimpleNamespace(
        emails=["owner@acme.example"],
        creation_date=datetime(2020, 1, 2),
        expiration_date=None,
        org="Acme",
        registrar="Registrar",
        city="Lyon",
        country="FR",
    )
    finder = SimpleNamespace(launch=lambda domain: {f"www.{domain}", f"mail.{domain}"})
    place = {"latitude": 45.75, "longitude": 4.85, "country": "France", "city": "Lyon"}
    monkeypatch.setattr(socket, "gethostbyname", lambda name: "192.0.2.7")
    monkeypatch.setattr(to_whois, "whois", SimpleNamespace(whois=lambda name: record))
    monkeypatch.setattr(to_subdomains, "SubfinderTool", lambda: finder)
    monkeypatch.setattr(IpToInfosEnricher, "get_location_data", lambda self, address: place)


def test_eight_enrichers_give_the_same_graph_either_way():
    def seeded():
        return Sketch(Email(email="ann@acme.example"), Website(url="https://shop.acme.example/a?b=c", active=True))

    direct, through = seeded(), seeded()
    through.adopt()
    start, runs = through.read(), []
    for kind, *labels in [
        (EmailToDomainEnricher, "ann@acme.example"),
        (EmailToUsernameEnricher, "ann@acme.example"),
        (WebsiteToDomainEnricher, "https://shop.acme.example/a?b=c"),
        (DomainToRootDomain, "shop.acme.example"),
        (SubdomainEnricher, "acme.example"),
        (ResolveEnricher, "acme.example", "www.acme.example"),
        (IpToInfosEnricher, "192.0.2.7"),
        (WhoisEnricher, "acme.example"),
    ]:
        before = direct.read()
        direct.enrich(kind, *labels)
        with routed():
            runs.append(through.enrich(kind, *labels).conductor_run)
        through.catch_up()
        assert through.read() == direct.read() != before, kind.name()
    assert [len(part) for part in through.read()] == [11, 11]
    assert through.cli("verify")["ok"]
    for run in reversed(runs):
        through.revert(run)
    assert through.read() == start


def test_the_documented_differences():
    def enriched(adopted):
        sketch = Sketch(Email(email="Ann@acme.example"), Domain(domain="acme.example"))
        sketch.service.update_node(sketch.add(Ip(address="192.0.2.7", isp="Acme")), {"x": 5.0, "nodeColor": "red"})
        if adopted:
            sketch.adopt()
        sketch.enrich(EmailToUsernameEnricher, "Ann@acme.example")
        sketch.enrich(ResolveEnricher, "acme.example")
        if adopted:
            sketch.catch_up()
        ip = sketch.node("192.0.2.7")
        return sorted(node.nodeLabel for node in sketch.nodes())[1:], ip.nodeProperties.isp, ip.x, ip.nodeColor

    assert enriched(False) == (["Ann", "Ann@acme.example", "acme.example"], None, 100, None)
    with routed():
        assert enriched(True) == (["Ann@acme.example", "acme.example", "ann"], "Acme", 5, "red")


def test_two_enrichers_at_once_keep_their_data_and_one_is_undone():
    both, only_whois = Sketch(Domain(domain="acme.example")), Sketch(Domain(domain="acme.example"))
    for sketch, kind in [(both, SubdomainEnricher), (both, WhoisEnricher), (only_whois, WhoisEnricher)]:
        sketch.enrich(kind, "acme.example")
    through, start = Sketch(Domain(domain="acme.example")), threading.Barrier(2)
    through.adopt()

    def enrich(kind):
        enricher, inputs = through.enricher(kind), through.inputs("acme.example")
        start.wait(60)
        assert asyncio.run(enricher.execute(inputs))
        return enricher.conductor_run

    with routed(), ThreadPoolExecutor(2) as threads:
        subdomains, _ = threads.map(enrich, [SubdomainEnricher, WhoisEnricher])
    through.catch_up()
    assert through.read() == both.read()
    through.revert(subdomains)
    assert through.read() == only_whois.read() != both.read()


class Tagging(ConductorEnricher):
    InputType = OutputType = Individual
    name = category = key = classmethod(lambda cls: "tagging")

    async def scan(self, data):
        return data

    def commands(self, results, inputs):
        for person in results:
            yield {"command_type": "update_node", "payload": {"id": self.node_id(person), "increment": {"seen": 1}}}


def test_an_enricher_updates_in_place_what_was_adopted_added_or_renamed():
    sketch = Sketch(Individual(full_name="Ann Lee"), Organization(name="Acme"), Domain(domain="acme.example"))
    sketch.adopt()
    ann = sketch.node("Ann Lee").id
    with routed():
        sketch.enrich(Tagging, "Ann Lee")
        bob = sketch.add(Individual(full_name="Bob Roy"))
        sketch.enrich(Tagging, "Bob Roy")
        sketch.service.update_node(ann, {"nodeLabel": "The owner", "nodeProperties": {"full_name": "Ann Roy"}})
        sketch.enrich(Tagging, "The owner")
        other = sketch.add(Individual(full_name="Ann Lee"))
        sketch.enrich(Tagging, "Ann Lee")
        ip = sketch.add(Ip(address="192.0.2.9"))
        located = sketch.enrich(IpToInfosEnricher, "192.0.2.9").conductor_run
        sketch.enrich(WhoisEnricher, "acme.example")
    sketch.catch_up()
    people = {node.id: node.nodeProperties.seen for node in sketch.nodes() if node.nodeType == "individual"}
    assert people == {ann: 2, bob: 1, other: 1}
    assert len(sketch.read()[0]) == 8
    assert (sketch.node("192.0.2.9").id, sketch.node("192.0.2.9").nodeProperties.city) == (ip, "Lyon")
    sketch.revert(located)
    assert (sketch.node("192.0.2.9").id, sketch.node("192.0.2.9").nodeProperties.city) == (ip, None)


def test_each_edit_of_the_page_is_journalled_and_undone():
    sketch = Sketch()
    a, b, c = (sketch.add(Domain(domain=f"{name}.example")) for name in "abc")
    page = sketch.service
    page.create_relationship_by_element_id(a, b, "LINKS")
    page.create_relationship_by_element_id(b, c, "LINKS")
    sketch.adopt()
    page.update_nodes_positions([{"nodeId": b, "x": 1.0, "y": 2.0}])
    start = sketch.read()

    def edge():
        return page.get_sketch_graph().edges[0].id

    for edit in [
        lambda: page.create_relationship_by_element_id(a, sketch.add(Ip(address="192.0.2.1")), "RESOLVES_TO"),
        lambda: page.update_node(b, {"nodeProperties": {"note": "seen"}}),
        lambda: page.update_node(b, {"nodeLabel": "d.example", "nodeProperties": {"domain": "d.example"}}),
        lambda: page.delete_nodes([b]),
        # The steps of a merge. Flowsint's own merge_nodes sends Cypher that Neo4j 5.26 refuses.
        lambda: (page.create_relationship_by_element_id(a, c, "RELATED_TO"), page.delete_nodes([b])),
        lambda: page.delete_relationships([edge()]),
        lambda: page.update_relationship(edge(), {"label": "POINTS_AT"}),
        page.delete_all_sketch_nodes,
    ]:
        seq = sketch.call("get_status")["seq"]
        edit()
        edited = sketch.read()
        assert sketch.cli("verify")["ok"]
        assert sketch.read() == edited != start
        events = sketch.call("read_timeline", after_seq=seq)["events"]
        assert {event["agent_id"] for event in events} == {"system:external"}
        for event in reversed(events):
            sketch.call("revert_event", event_id=event["event_id"])
        sketch.catch_up()
        assert (sketch.read(), sketch.node("b.example").id) == (start, b)


def test_the_notice_is_one_of_flowsints_events():
    sketch = Sketch()
    sketch.adopt()
    with redis.from_url(os.environ["REDIS_URL"]).pubsub() as page:
        page.subscribe(f"{sketch.id}_status")
        page.get_message(timeout=60)
        payload = {"entity_type": "Domain", "properties": {"domain": "acme.example"}}
        sketch.call("submit_command", command_type="create_node", payload=payload)
        event = Event.model_validate_json(page.get_message(timeout=60)["data"])
    assert (event.type.name, event.sketch_id, len(sketch.nodes())) == ("COMPLETED", sketch.id, 1)
