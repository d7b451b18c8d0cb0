"""Entity types and an enricher for the tests."""

import asyncio

from flowsint_core.core.enricher_base import Enricher
from pydantic import BaseModel, ConfigDict, model_validator


class Entity(BaseModel):
    model_config = ConfigDict(extra="allow")
    nodeLabel: str | None = None

    @model_validator(mode="after")
    def label_by_first_field(self):
        self.nodeLabel = getattr(self, list(type(self).model_fields)[1])
        return self


class Domain(Entity):
    domain: str


class Ip(Entity):
    address: str
    city: str | None = None
    latitude: float | None = None


class Website(Entity):
    url: str
    active: bool = False
    title: str | None = None
    technologies: list[str] = []


class Organization(Entity):
    name: str


class Scripted(Enricher):
    """Awaits `during` as its scan, and then calls `write` with itself and its inputs."""

    def __init__(self, sketch_id, write, during=None, name="scripted", scan_id="default"):
        super().__init__(sketch_id, scan_id)
        self.write, self.during, self.name = write, during, lambda: name

    async def scan(self, data):
        if self.during:
            await self.during()
        return data

    def postprocess(self, results, inputs):
        self.write(self, *inputs)
        return results

    def run(self, *inputs):
        return asyncio.run(self.execute(list(inputs)))


def resolving(address):
    def write(enricher, domain):
        ip = Ip(address=address)
        enricher.create_node(domain)
        enricher.create_node(ip)
        enricher.create_relationship(domain, ip, "RESOLVES_TO")

    return write


def creating(*entities):
    return lambda enricher, *inputs: [enricher.create_node(entity) for entity in entities]
