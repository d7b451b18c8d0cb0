// Package conductor is the engine: the one way in to a graph that many agents write.
//
// Open an Engine, then take a Session for each caller. A Session binds an identity to a workspace
// and has one method for each thing that a caller can do. The package knows nothing of MCP or HTTP.
package conductor
