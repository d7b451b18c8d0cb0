package conductor_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"

	"graphconductor/conductor"
)

// This example opens an engine on a new folder, writes two nodes and an edge in one atomic batch, and reads them back.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "conductor-example")
	if err != nil {
		log.Panic(err)
	}
	defer os.RemoveAll(dir)

	engine, err := conductor.Open(ctx, conductor.Config{DataDir: dir})
	if err != nil {
		log.Panic(err)
	}
	defer engine.Close()

	editor, err := engine.Role("editor")
	if err != nil {
		log.Panic(err)
	}
	who := conductor.Identity{Agent: "dns-enricher", Role: editor, Workspaces: []string{"case-7"}}
	session, err := engine.Session(who, "case-7")
	if err != nil {
		log.Panic(err)
	}

	// The ids of Domain and Ip nodes follow from their natural keys. "@name" refers to an earlier operation's Ref.
	result, err := session.Submit(ctx, conductor.Command{
		Type: "batch_mutation",
		Payload: conductor.Payload{Operations: []conductor.Operation{
			{Type: "create_node", Ref: "domain", Payload: conductor.Payload{
				EntityType: "Domain", Properties: json.RawMessage(`{"domain":"example.com"}`),
			}},
			{Type: "create_node", Ref: "ip", Payload: conductor.Payload{
				EntityType: "Ip", Properties: json.RawMessage(`{"address":"192.0.2.1"}`),
			}},
			{Type: "create_edge", Payload: conductor.Payload{
				EdgeType: "RESOLVES_TO", SourceID: "@domain", TargetID: "@ip",
			}},
		}},
	})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(result.Status, "at seq", result.Seq, "with", result.TotalChanges, "changes")

	region, err := session.ReadRegion(ctx, conductor.RegionRequest{NodeIDs: []string{"domain:example.com"}})
	if err != nil {
		log.Panic(err)
	}
	for _, edge := range region.Edges {
		fmt.Println(edge.SourceID, edge.EdgeType, edge.TargetID)
	}
	// Output:
	// SUCCESS at seq 1 with 3 changes
	// domain:example.com RESOLVES_TO ip:192.0.2.1
}

// An idempotency key makes a command safe to resend, and an expected version keeps it from overwriting a change that
// its sender has not seen.
func ExampleSession_Submit() {
	ctx := context.Background()
	engine, closeEngine := openExampleEngine()
	defer closeEngine()
	session := exampleSession(engine, "dns-enricher")
	createExampleDomain(session)

	read, err := session.ReadNode(ctx, conductor.NodeRequest{NodeID: "domain:example.com"})
	if err != nil {
		log.Panic(err)
	}
	command := conductor.Command{
		Type:             "update_node",
		Payload:          conductor.Payload{ID: read.Node.ID, Properties: json.RawMessage(`{"risk":"low"}`)},
		IdempotencyKey:   "scan-1/rate/example.com",
		ExpectedVersions: map[string]int64{read.Node.ID: read.Node.Version},
	}
	for range 2 {
		result, err := session.Submit(ctx, command)
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(result.Status, "at seq", result.Seq)
	}

	// This is a different write, so it has its own key. The version that it expects is out of date by now.
	command.IdempotencyKey = "scan-2/rate/example.com"
	command.Payload.Properties = json.RawMessage(`{"risk":"high"}`)
	_, err = session.Submit(ctx, command)
	fmt.Println(conductor.StatusOf(err))
	// Output:
	// SUCCESS at seq 2
	// DUPLICATE at seq 2
	// VERSION_CONFLICT
}

// While one agent holds a claim, only the commands that carry its id can write to the claimed region.
func ExampleSession_Claim() {
	ctx := context.Background()
	engine, closeEngine := openExampleEngine()
	defer closeEngine()
	ann, bob := exampleSession(engine, "ann"), exampleSession(engine, "bob")
	createExampleDomain(ann)

	lease, err := ann.Claim(ctx, conductor.ClaimRequest{
		NodeIDs: []string{"domain:example.com"}, TTLSeconds: 60, Purpose: "rating the domain",
	})
	if err != nil {
		log.Panic(err)
	}

	update := conductor.Command{
		Type:    "update_node",
		Payload: conductor.Payload{ID: "domain:example.com", Properties: json.RawMessage(`{"risk":"low"}`)},
	}
	_, err = bob.Submit(ctx, update)
	fmt.Println("bob, during the claim:", conductor.StatusOf(err))

	withClaim := update
	withClaim.ClaimID = lease.ClaimID
	_, err = ann.Submit(ctx, withClaim)
	fmt.Println("ann, with the claim:", conductor.StatusOf(err))

	if _, err := ann.ReleaseClaim(ctx, conductor.ReleaseRequest{ClaimID: lease.ClaimID}); err != nil {
		log.Panic(err)
	}
	_, err = bob.Submit(ctx, update)
	fmt.Println("bob, after the release:", conductor.StatusOf(err))
	// Output:
	// bob, during the claim: REGION_BUSY
	// ann, with the claim: SUCCESS
	// bob, after the release: SUCCESS
}

// A Moment reads the graph as it was after an earlier event.
func ExampleMoment() {
	ctx := context.Background()
	engine, closeEngine := openExampleEngine()
	defer closeEngine()
	session := exampleSession(engine, "dns-enricher")
	created := createExampleDomain(session)

	_, err := session.Submit(ctx, conductor.Command{
		Type:    "update_node",
		Payload: conductor.Payload{ID: "domain:example.com", Properties: json.RawMessage(`{"risk":"high"}`)},
	})
	if err != nil {
		log.Panic(err)
	}

	past, present := conductor.Moment{AtSeq: &created.Seq}, conductor.Moment{}
	for _, moment := range []conductor.Moment{past, present} {
		read, err := session.ReadNode(ctx, conductor.NodeRequest{NodeID: "domain:example.com", Moment: moment})
		if err != nil {
			log.Panic(err)
		}
		fmt.Printf("seq %d: %s\n", read.Seq, read.Node.Properties)
	}
	// Output:
	// seq 1: {"domain":"example.com"}
	// seq 2: {"domain":"example.com","risk":"high"}
}

// Reverting a run undoes its writes, and keeps what other agents have written to the same node since.
func ExampleSession_RevertRun() {
	ctx := context.Background()
	engine, closeEngine := openExampleEngine()
	defer closeEngine()
	ann, bob := exampleSession(engine, "ann"), exampleSession(engine, "bob")
	createExampleDomain(ann)

	update := func(session *conductor.Session, run, properties string) {
		_, err := session.Submit(ctx, conductor.Command{
			Type:          "update_node",
			Payload:       conductor.Payload{ID: "domain:example.com", Properties: json.RawMessage(properties)},
			CorrelationID: run,
		})
		if err != nil {
			log.Panic(err)
		}
	}
	update(ann, "bad-scan", `{"risk":"high"}`)
	update(ann, "bad-scan", `{"blocked":true}`)
	update(bob, "whois", `{"registrar":"IANA"}`)

	if _, err := ann.RevertRun(ctx, conductor.RevertRunRequest{CorrelationID: "bad-scan"}); err != nil {
		log.Panic(err)
	}

	read, err := ann.ReadNode(ctx, conductor.NodeRequest{NodeID: "domain:example.com"})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(string(read.Node.Properties))
	// Output:
	// {"domain":"example.com","registrar":"IANA"}
}

// openExampleEngine opens an engine on a temporary folder. closeEngine closes it and deletes the folder.
func openExampleEngine() (engine *conductor.Engine, closeEngine func()) {
	dir, err := os.MkdirTemp("", "conductor-example")
	if err != nil {
		log.Panic(err)
	}
	engine, err = conductor.Open(context.Background(), conductor.Config{DataDir: dir})
	if err != nil {
		log.Panic(err)
	}
	return engine, func() {
		if err := errors.Join(engine.Close(), os.RemoveAll(dir)); err != nil {
			log.Panic(err)
		}
	}
}

// exampleSession returns a session for an agent with the editor role, in the default workspace.
func exampleSession(engine *conductor.Engine, agent string) *conductor.Session {
	editor, err := engine.Role("editor")
	if err != nil {
		log.Panic(err)
	}
	who := conductor.Identity{Agent: agent, Role: editor, Workspaces: []string{conductor.DefaultWorkspace}}
	session, err := engine.Session(who, conductor.DefaultWorkspace)
	if err != nil {
		log.Panic(err)
	}
	return session
}

// createExampleDomain creates the node domain:example.com.
func createExampleDomain(session *conductor.Session) *conductor.Result {
	result, err := session.Submit(context.Background(), conductor.Command{
		Type:    "create_node",
		Payload: conductor.Payload{EntityType: "Domain", Properties: json.RawMessage(`{"domain":"example.com"}`)},
	})
	if err != nil {
		log.Panic(err)
	}
	return result
}
