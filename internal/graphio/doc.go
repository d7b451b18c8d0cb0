// Package graphio reads and writes graphs as files, for the import and export commands. Every format is
// streamed, so a file need not fit in memory, and numbers are kept as text, so none is rounded.
//
// # Adding a file format
//
//  1. Create format_NAME.go with a function that reads the format, one that writes it, or both. A reader hands
//     its records to an input (read.go), and a writer prints a Graph to an output (write.go). format_json.go is
//     a short example.
//  2. Declare a Format in formats.go, and add it to Readable, Writable or both. The commands' --format flag
//     takes its choices from those lists.
//  3. If it can be read, make detect (detect.go) recognise it. Put a sample in testdata, and add that to the
//     fixtures in read_test.go, which runs it through the detection and encoding tests.
//  4. Describe it in docs/formats.md.
//
// The files without the format_ prefix hold what several formats share.
package graphio
