// Package tools defines Graph Conductor's MCP tools and calls them on an engine. MCP, REST, the call protocol and
// workflow actions all go through a [Catalog], so they have the same argument checks and the same replies.
//
// A tool is an input struct, an output struct and one engine call. Its JSON Schemas and its argument checks are both
// derived from those structs.
//
// # Adding a tool
//
//  1. Write the call as a method of [conductor.Session], or of the runs or workflows layer. It takes a request struct
//     and returns a pointer to a reply struct. The method checks the caller's rights itself.
//  2. Tag the request's fields. The json tag names the argument, which is required unless the tag has omitempty, and
//     jsonschema_description describes it to the model. Every tool gets the argument "workspace" automatically.
//  3. If the reply can be DUPLICATE or QUEUED, give it a [conductor.Status] field with the JSON name "status". A reply
//     without that field is sent with the status SUCCESS.
//  4. Add a call to define in the toolset's file: graph.go, find.go, runs.go or workflows.go. The tool then also has
//     a REST route and a call operation, and workflows can use it as an action unless it is listed in notActions.
//  5. Run "go test ./tools -update" to write its snapshot in schemas/tools, and call it in one of the tests that
//     check replies against their output schemas.
package tools
