package mcpserver

import (
	"crypto/rand"
	"sync"

	"github.com/mark3labs/mcp-go/mcp"
	"github.com/mark3labs/mcp-go/server"
)

// stdioSession is the mcp-go session of a stdio client.
type stdioSession struct {
	id            string
	notifications chan mcp.JSONRPCNotification

	mu           sync.Mutex
	client       mcp.Implementation
	capabilities mcp.ClientCapabilities
	version      string
	logLevel     mcp.LoggingLevel
}

var (
	_ server.SessionWithClientInfo      = (*stdioSession)(nil)
	_ server.SessionWithLogging         = (*stdioSession)(nil)
	_ server.SessionWithProtocolVersion = (*stdioSession)(nil)
)

func newStdioSession() *stdioSession {
	return &stdioSession{id: "stdio-" + rand.Text(), notifications: make(chan mcp.JSONRPCNotification, 256)}
}

func (s *stdioSession) SessionID() string                                   { return s.id }
func (s *stdioSession) NotificationChannel() chan<- mcp.JSONRPCNotification { return s.notifications }

// Initialized is always true, because a client of the current revision never sends initialize.
func (s *stdioSession) Initialized() bool { return true }
func (s *stdioSession) Initialize()       {}

func (s *stdioSession) GetClientInfo() mcp.Implementation              { return get(s, &s.client) }
func (s *stdioSession) SetClientInfo(client mcp.Implementation)        { set(s, &s.client, client) }
func (s *stdioSession) GetClientCapabilities() mcp.ClientCapabilities  { return get(s, &s.capabilities) }
func (s *stdioSession) SetClientCapabilities(c mcp.ClientCapabilities) { set(s, &s.capabilities, c) }
func (s *stdioSession) ProtocolVersion() string                        { return get(s, &s.version) }
func (s *stdioSession) SetProtocolVersion(version string)              { set(s, &s.version, version) }
func (s *stdioSession) GetLogLevel() mcp.LoggingLevel                  { return get(s, &s.logLevel) }
func (s *stdioSession) SetLogLevel(level mcp.LoggingLevel)             { set(s, &s.logLevel, level) }

func get[T any](s *stdioSession, field *T) T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return *field
}

func set[T any](s *stdioSession, field *T, value T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*field = value
}
