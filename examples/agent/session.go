package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"
)

type object = map[string]any

type node struct {
	Version    int64
	Properties struct{ Notes string }
}

// reply holds the fields that this agent reads from the replies of all the tools that it calls.
type reply struct {
	Status, Message, Hint string
	ClaimID               string `json:"claim_id"`
	EventID               string `json:"event_id"`
	Changes               []struct{ ID string }
	Node                  node
}

type session struct{ *client.Client }

// connect uses HTTP if there is a URL, and otherwise starts a stdio server.
func connect(ctx context.Context, url string, serverCommand []string) (s session, err error) {
	if url != "" {
		headers := map[string]string{"Authorization": "Bearer " + os.Getenv("GRAPH_CONDUCTOR_TOKEN")}
		s.Client, err = client.NewStreamableHttpClient(url, transport.WithHTTPHeaders(headers))
	} else {
		s.Client, err = client.NewStdioMCPClientWithOptions(serverCommand[0], nil, serverCommand[1:],
			transport.WithCommandStderrWriter(os.Stderr))
	}
	if err != nil {
		return s, err
	}
	// Over stdio, the timeline shows the agent under this name. Over HTTP, the token determines the name.
	info := mcp.Implementation{Name: "example-agent", Version: "1"}
	if err = s.Start(ctx); err == nil {
		_, err = s.Initialize(ctx, mcp.InitializeRequest{Params: mcp.InitializeParams{ClientInfo: info}})
	}
	if err != nil {
		return s, errors.Join(fmt.Errorf("connect: %w", err), s.Close())
	}
	return s, nil
}

// call runs a tool. If the server refuses, it returns an error and also the reply, whose status says what to do.
func (s session) call(ctx context.Context, tool string, arguments object) (r reply, err error) {
	result, err := s.CallTool(ctx, mcp.CallToolRequest{Params: mcp.CallToolParams{Name: tool, Arguments: arguments}})
	if err != nil {
		return r, fmt.Errorf("%s: %w", tool, err)
	}
	if len(result.Content) == 0 {
		return r, fmt.Errorf("%s: the reply is empty", tool)
	}
	if err := json.Unmarshal([]byte(mcp.GetTextFromContent(result.Content[0])), &r); err != nil {
		return r, fmt.Errorf("%s: %w", tool, err)
	}
	if result.IsError {
		return r, fmt.Errorf("%s: %s: %s. %s", tool, r.Status, r.Message, r.Hint)
	}
	return r, nil
}
