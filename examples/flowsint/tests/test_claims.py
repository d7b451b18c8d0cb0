import asyncio
import http.client
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from kit import Domain, Ip, Scripted, creating, resolving

from graph_conductor_flowsint import ConductorError, install

A, B = Domain(domain="a.example"), Domain(domain="b.example")


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


def test_inputs_are_claimed_and_renewed_during_the_scan(conductor, sketch):
    install(conductor.url, conductor.token, claim_seconds=3)
    seen = []

    async def during():
        seen.extend(sketch.claims())
        await until(lambda: sketch.claims()[0]["expires_at"] != seen[0]["expires_at"])

    enricher = Scripted(sketch.id, resolving("192.0.2.1"), during)
    assert enricher.run(A) == [A]
    assert [(claim["node_ids"], claim["correlation_id"]) for claim in seen] == [
        (["domain:a.example"], enricher.conductor_run)
    ]
    assert sketch.claims() == []


def test_many_executions_in_one_loop_take_turns_and_keep_their_data(sketch):
    sketch.put("Domain", domain="a.example")
    scanning = []

    async def during():
        scanning.append(sum(claim["state"] == "held" for claim in sketch.claims()))

    async def all_at_once():
        enrichers = [Scripted(sketch.id, resolving(f"192.0.2.{n}"), during) for n in range(40)]
        await asyncio.gather(*(enricher.execute([A]) for enricher in enrichers))
        return enrichers

    enrichers = asyncio.run(all_at_once())
    assert (scanning, sketch.counts()) == ([1] * 40, (41, 40))
    sketch.call("revert_run", correlation_id=enrichers[7].conductor_run)
    assert (sketch.counts(), sketch.properties("ip:192.0.2.7")) == ((40, 39), None)


def test_two_threads_that_write_to_each_others_inputs_both_finish(sketch):
    both_claimed = threading.Barrier(2, timeout=60)

    async def during():
        both_claimed.wait()

    def mark(own, other):
        def write(enricher, given):
            found = Domain(domain=other.domain, seen_from=own.domain)
            enricher.create_node(found)
            enricher.create_relationship(given, found, "LINKS")

        return Scripted(sketch.id, write, during).run(own)

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(mark, (A, B), (B, A))) == [[A], [B]]
    assert (sketch.counts(), sketch.claims()) == ((2, 2), [])
    assert sketch.properties("domain:a.example")["seen_from"] == "b.example"


def test_one_enricher_object_keeps_concurrent_executions_apart(sketch):
    async def both():
        barrier = asyncio.Barrier(2)
        enricher = Scripted(sketch.id, lambda self, domain: self.create_node(domain), barrier.wait)
        await asyncio.gather(enricher.execute([A]), enricher.execute([B]))

    asyncio.run(both())
    assert len({event["correlation_id"] for event in sketch.call("read_timeline")["events"]}) == 2


def test_an_inner_enricher_and_a_thread_join_the_run(sketch):
    async def during():
        await Scripted(sketch.id, resolving("192.0.2.1")).execute([A])
        await asyncio.get_running_loop().run_in_executor(None, outer.create_node, Ip(address="192.0.2.2"))

    outer = Scripted(sketch.id, creating(B), during)
    outer.run(A)
    assert (sketch.counts(), len(sketch.events(outer.conductor_run))) == ((4, 1), 1)


def test_a_broken_claim_is_taken_again(sketch):
    async def during():
        sketch.call("release_claim", claim_id=sketch.claims()[0]["claim_id"], force=True)

    Scripted(sketch.id, resolving("192.0.2.1"), during).run(A)
    assert (sketch.counts(), sketch.claims()) == ((2, 1), [])


def test_a_claim_that_never_comes_is_an_error_before_the_scan(conductor, sketch):
    install(conductor.url, conductor.token, wait_seconds=0)
    sketch.call("claim_region", node_ids=["domain:a.example"])
    with pytest.raises(ConductorError, match="REGION_BUSY"):
        Scripted(sketch.id, creating(A), during=pytest.fail).run(A)


@pytest.mark.parametrize("state", ["held", "waiting"])
def test_a_cancelled_execution_leaves_no_claim(sketch, state):
    other = sketch.call("claim_region", node_ids=["domain:a.example"]) if state == "waiting" else None

    async def cancel():
        task = asyncio.create_task(Scripted(sketch.id, creating(A), asyncio.Event().wait).execute([A]))
        await until(lambda: any(claim["agent_id"] == "enrichment" for claim in sketch.claims()))
        task.cancel()
        await asyncio.wait([task])
        if other:
            sketch.call("release_claim", claim_id=other["claim_id"])

    asyncio.run(cancel())
    for thread in threading.enumerate():
        if thread.name.startswith("graph-conductor"):
            thread.join()
    assert (sketch.counts(), sketch.claims()) == ((0, 0), [])


@pytest.fixture
def lossy(conductor):
    """A proxy that passes every call on, and loses its first `losses` replies to writes."""

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            upstream = http.client.HTTPConnection(conductor.url.removeprefix("http://"))
            headers = {name: self.headers[name] for name in ("Authorization", "Content-Type")}
            upstream.request("POST", self.path, self.rfile.read(int(self.headers["Content-Length"])), headers)
            reply = upstream.getresponse()
            code, body = reply.status, reply.read()
            upstream.close()
            if self.path.endswith("submit_command") and server.losses > 0:
                server.losses -= 1
                if server.losses % 2:
                    return
                code, body = 503, b'{"status": "UNAVAILABLE", "message": "the store is unavailable"}'
            self.send_response(code)
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


def test_a_write_whose_reply_is_lost_is_sent_again_and_applies_once(conductor, sketch, lossy):
    install(lossy.url, conductor.token)
    lossy.losses = 2
    enricher = Scripted(sketch.id, resolving("192.0.2.1"))
    enricher.run(A)
    assert (lossy.losses, len(sketch.events(enricher.conductor_run))) == (0, 1)


def test_a_conductor_that_stays_away_is_an_error_even_with_fallback(conductor, sketch, lossy):
    install(lossy.url, conductor.token, retry_seconds=0.5, fallback=True)
    lossy.losses = 1000
    enricher = Scripted(sketch.id, resolving("192.0.2.1"))
    with pytest.raises(ConductorError, match="UNAVAILABLE"):
        enricher.run(A)
    assert (sketch.claims(), enricher.direct.written) == ([], [])
