// Package mcpclient wraps a real MCP client and decodes this project's tool replies. The demo, the tests and the
// benchmarks use it.
package mcpclient

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/mark3labs/mcp-go/client"
	"github.com/mark3labs/mcp-go/client/transport"
	"github.com/mark3labs/mcp-go/mcp"
	"github.com/tidwall/gjson"

	"graphconductor/conductor"
	"graphconductor/internal/base/version"
)

// Options are how a client presents itself.
type Options struct {
	// Name is the client's name. A stdio server without --agent uses it as the agent's name.
	Name string
	// Legacy asks for the initialize handshake instead of the current protocol revision.
	Legacy bool
	// Listen keeps a legacy HTTP client's notification stream open.
	Listen bool
}

// Client is a connected client.
type Client struct {
	*client.Client
	release func()
}

// OverPipes connects to a stdio server's output and input. Closing the client closes the input.
func OverPipes(ctx context.Context, fromServer io.Reader, toServer io.WriteCloser, options Options) (*Client, error) {
	return connect(ctx, transport.NewIO(fromServer, toServer, nil), options, func() {})
}

// OverHTTP connects to an MCP endpoint; token may be empty.
func OverHTTP(ctx context.Context, url, token string, options Options) (*Client, error) {
	connections := &http.Transport{MaxIdleConnsPerHost: 64}
	settings := []transport.StreamableHTTPCOption{transport.WithHTTPBasicClient(&http.Client{Transport: connections})}
	if token != "" {
		settings = append(settings, transport.WithHTTPHeaders(map[string]string{"Authorization": "Bearer " + token}))
	}
	if options.Legacy && options.Listen {
		//nolint:staticcheck // hosts still use the older revisions
		settings = append(settings, transport.WithContinuousListening())
	}
	wire, err := transport.NewStreamableHTTP(url, settings...)
	if err != nil {
		return nil, err
	}
	return connect(ctx, wire, options, connections.CloseIdleConnections)
}

func connect(ctx context.Context, wire transport.Interface, options Options, release func()) (*Client, error) {
	var settings []client.ClientOption
	if options.Legacy {
		//nolint:staticcheck // hosts still use the older revisions
		settings = append(settings, client.WithLegacyProtocolOnly())
	}
	c := &Client{client.NewClient(wire, settings...), release}
	var hello mcp.InitializeRequest
	hello.Params.ClientInfo = mcp.Implementation{Name: options.Name, Version: version.Number}
	if err := c.Start(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	if _, err := c.Initialize(ctx, hello); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Close disconnects.
func (c *Client) Close() error {
	defer c.release()
	return c.Client.Close()
}

// Reply is a tool's JSON object. Get reads a path such as "changes.0.id".
type Reply struct {
	gjson.Result
	Status conductor.Status
}

// Decode unmarshals the reply.
func (r Reply) Decode(into any) error { return json.Unmarshal([]byte(r.Raw), into) }

// Call runs a tool. arguments is JSON text if it is a string, and is marshalled otherwise.
// A refusal is a Reply; the error is for failures of the transport or the protocol.
func (c *Client) Call(ctx context.Context, tool string, arguments any) (Reply, error) {
	if text, isText := arguments.(string); isText {
		arguments = json.RawMessage(text)
	}
	result, err := c.CallTool(ctx, mcp.CallToolRequest{Params: mcp.CallToolParams{Name: tool, Arguments: arguments}})
	if err != nil {
		return Reply{}, err
	}
	if len(result.Content) == 1 {
		if text, isText := mcp.AsTextContent(result.Content[0]); isText {
			body := gjson.Parse(text.Text)
			return Reply{body, conductor.Status(body.Get("status").Str)}, nil
		}
	}
	return Reply{}, fmt.Errorf("%s did not reply with one text", tool)
}
