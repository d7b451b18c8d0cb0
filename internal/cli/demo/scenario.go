package demo

import (
	"fmt"
	"strings"

	"graphconductor/conductor"
	"graphconductor/internal/cli/mcpclient"
)

// All names and addresses are reserved for documentation (RFC 2606, RFC 5737).
const (
	siteName    = "login.example"
	site        = "domain:" + siteName
	hostAddress = "192.0.2.10"
	host        = "ip:" + hostAddress
	noisyHosts  = 20
)

// scenario is the demo's script, in which four agents investigate a phishing site.
type scenario struct {
	*runner
	lead, dns, triage, crawler *agent
}

func newScenario(s *runner) scenario {
	return scenario{
		runner:  s,
		lead:    s.addAgent("lead", "editor", "case"),
		dns:     s.addAgent("dns", "enrichment", "dns-1"),
		triage:  s.addAgent("triage", "triage", "triage-1"),
		crawler: s.addAgent("crawler", "enrichment", "crawl-1"),
	}
}

func (s scenario) steps() []func() {
	return []func(){
		s.startAgents, s.introduce, s.busyRegion, s.versionConflict, s.noisyRun, s.forbiddenDelete, s.undo, s.timeline,
	}
}

func (s scenario) introduce() {
	var names []string
	for _, a := range s.agents {
		who := s.call(a, conductor.Success, "get_status", object{})
		name, role := s.expect(who, "identity.agent_id", a.name), s.expect(who, "identity.role", a.role)
		names = append(names, name+" ("+role+")")
	}
	s.print("%d agents investigate %s. Each is an MCP client of its own server process, on one scratch store.",
		len(names), siteName)
	s.print("Agents and their roles: %s.", strings.Join(names, ", "))
}

func (s scenario) busyRegion() {
	s.heading("1. A claim keeps others out, and a queued write waits its turn")
	opened := s.submit(s.lead, conductor.Success, createNode("Domain", "domain", "Login.Example."))
	s.printStep(s.lead, opened, "opens the case with \"Login.Example.\", which becomes %s",
		s.expect(opened, "changes.0.id", site))

	claim := s.call(s.dns, conductor.Success, "claim_region",
		object{"node_ids": []string{site}, "purpose": "DNS lookup"})
	s.printStep(s.dns, claim, "claims it before a slow lookup")

	tag := reportSighting(site, "phishing", 1)
	busy := s.submit(s.triage, conductor.RegionBusy, tag)
	s.printStep(s.triage, busy, "tries to tag it, but %s holds it for %q",
		s.expect(busy, "details.holders.0.agent_id", s.dns.name), busy.Get("details.holders.0.purpose").Str)
	queued := s.submit(s.triage, conductor.Queued, with(tag, "queue", true))
	s.printStep(s.triage, queued, "sends it again with queue: true, and moves on")

	resolved := s.resolve(claim.Get("claim_id").Str)
	released := s.call(s.dns, conductor.Success, "release_claim", object{"claim_id": claim.Get("claim_id").Str})
	s.printStep(s.dns, released, "releases the claim")

	s.call(s.triage, conductor.Success, "read_timeline",
		object{"after_seq": resolved.Get("seq").Int(), "wait_seconds": 50})
	landed := s.call(s.triage, conductor.Success, "get_command", object{"command_id": queued.Get("command_id").Str})
	s.printStep(s.triage, landed, "finds its queued write %s, as event %s",
		s.expect(landed, "state", "applied"), s.expect(landed, "seq", fmt.Sprint(resolved.Get("seq").Int()+1)))
}

// resolve writes under a claim, and then resends as if the reply had been lost.
func (s scenario) resolve(claimID string) mcpclient.Reply {
	finding := batch(createNode("Ip", "address", hostAddress), createEdge(site, "RESOLVES_TO", host))
	finding["claim_id"], finding["idempotency_key"] = claimID, s.dns.run+"/resolve/"+siteName
	first := s.submit(s.dns, conductor.Success, finding)
	s.printStep(s.dns, first, "adds %s and an edge to it, as event %s",
		s.expect(first, "changes.0.id", host), first.Get("seq"))
	again := s.submit(s.dns, conductor.Duplicate, finding)
	s.printStep(s.dns, again, "resends that with the same idempotency key: still event %s, written once",
		s.expect(again, "seq", first.Get("seq").String()))
	return first
}

func (s scenario) versionConflict() {
	s.heading("2. A stale write is refused, so no update is lost")
	leadRead, triageRead := s.read(s.lead), s.read(s.triage)
	first := s.submit(s.lead, conductor.Success, addNote(leadRead.Get("node"), "reported by a user"))
	s.printStep(s.lead, first, "and %s both read version %s; %s writes its notes first", s.triage.name,
		s.expect(triageRead, "node.version", leadRead.Get("node.version").String()), s.lead.name)

	const finding = "copies the sign-in page"
	stale := s.submit(s.triage, conductor.VersionConflict, addNote(triageRead.Get("node"), finding))
	s.printStep(s.triage, stale, "would overwrite them, and gets version %s back instead",
		s.expect(stale, "details.current.0.version", first.Get("changes.0.version").String()))
	redone := s.submit(s.triage, conductor.Success, addNote(stale.Get("details.current.0"), finding))
	s.printStep(s.triage, redone, "redoes its edit on that: %q",
		s.expect(s.read(s.triage), "node.properties.notes", "reported by a user; "+finding))
}

func (s scenario) noisyRun() {
	s.heading("3. One agent goes wrong")
	var guesses []object
	for i := range noisyHosts {
		address := fmt.Sprint("203.0.113.", i+1)
		guesses = append(guesses, createNode("Ip", "address", address), createEdge(site, "LINKS_TO", "ip:"+address))
	}
	flood := s.submit(s.crawler, conductor.Success, batch(guesses...))
	s.printStep(s.crawler, flood, "links unrelated addresses to the case: %s nodes and edges",
		s.expect(flood, "total_changes", fmt.Sprint(len(guesses))))
	wrong := s.submit(s.crawler, conductor.Success, reportSighting(site, "benign", 500))
	s.printStep(s.crawler, wrong, "also tags the shared node, and inflates its count")
	later := s.submit(s.dns, conductor.Success, reportSighting(site, "new-domain", 1))
	s.printStep(s.dns, later, "adds to both after it: %s", s.describeSite(s.dns, "phishing, benign, new-domain", "502"))
}

func (s scenario) forbiddenDelete() {
	denied := s.submit(s.crawler, conductor.PermissionDenied, command("delete_node", object{"id": host}))
	s.printStep(s.crawler, denied, "tries to delete %s, which the role %s may not",
		host, s.expect(denied, "details.role", s.crawler.role))
	deadLetters := s.call(s.lead, conductor.Success, "dlq_list", object{})
	s.printStep(s.lead, deadLetters, "finds that %s by %s in the dead letter queue, for an admin to judge",
		s.expect(deadLetters, "entries.#.command.command_type", "delete_node"),
		s.expect(deadLetters, "entries.0.agent_id", s.crawler.name))
}

func (s scenario) undo() {
	s.heading("4. Its run is undone, and everyone else's work stays")
	preview := s.call(s.lead, conductor.Success, "revert_run", object{"correlation_id": s.crawler.run, "dry_run": true})
	changes := s.expect(preview, "total_changes", fmt.Sprint(2*noisyHosts+1))
	s.printStep(s.lead, preview, "previews a revert of run %s: %s changes, %s conflicts",
		s.crawler.run, changes, s.expect(preview, "conflicts.#", "0"))
	reverted := s.call(s.lead, conductor.Success, "revert_run", object{"correlation_id": s.crawler.run})
	s.expect(reverted, "total_changes", changes)
	s.printStep(s.lead, reverted, "reverts it; the shared node now has %s",
		s.describeSite(s.lead, "phishing, new-domain", "2"))
	graph := s.call(s.triage, conductor.Success, "read_region", object{})
	s.printStep(s.triage, graph, "reads what is left: %s and their %s edge",
		s.expect(graph, "nodes.#.id", site+", "+host), s.expect(graph, "edges.#.edge_type", "RESOLVES_TO"))
}

func (s scenario) timeline() {
	reply := s.call(s.lead, conductor.Success, "read_timeline", object{"after_seq": 0, "limit": 100})
	s.expect(reply, "events.#(is_reverted==true)#.agent_id", s.crawler.name+", "+s.crawler.name)
	s.heading("The timeline")
	var timeline conductor.Timeline
	if s.err == nil {
		s.err = reply.Decode(&timeline)
	}
	if s.err == nil {
		s.err = printTimeline(s.out, timeline.Events)
	}
}

func (s scenario) read(a *agent) mcpclient.Reply {
	return s.call(a, conductor.Success, "read_node_with_version", object{"node_id": site})
}

// describeSite reads the shared node, which must have these tags and sightings.
func (s scenario) describeSite(a *agent, tags, sightings string) string {
	node := s.read(a)
	return fmt.Sprintf("tags [%s], sightings %s",
		s.expect(node, "node.properties.tags", tags), s.expect(node, "node.properties.sightings", sightings))
}
