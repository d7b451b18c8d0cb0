package mcpserver

import (
	"bufio"
	"bytes"
	"errors"

	"graphconductor/internal/server/web"
)

// readMessage reads one line. If the line is larger than web.MaxMessageBytes, it returns only its envelope, so that
// the sender can still be answered under its request id, which often comes last.
func readMessage(in *bufio.Reader) (message []byte, tooLarge bool, err error) {
	var outline envelope
	for {
		var piece []byte
		piece, err = in.ReadSlice('\n')
		if !tooLarge && len(message)+len(bytes.TrimRight(piece, "\r\n")) > web.MaxMessageBytes {
			outline.feed(message)
			message, tooLarge = nil, true
		}
		if tooLarge {
			outline.feed(piece)
		} else {
			message = append(message, piece...)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			break
		}
	}
	if tooLarge {
		message = outline.kept
	}
	return bytes.TrimSpace(bytes.TrimPrefix(message, []byte("\ufeff"))), tooLarge, err
}

const (
	maxEnvelopeBytes       = 64 << 10
	maxEnvelopeStringBytes = 1 << 10
)

// envelope keeps a small copy of a JSON-RPC message that is fed to it in pieces. It empties long strings, and every
// object and array inside "params" except "_meta", which holds the protocol revision.
type envelope struct {
	kept []byte
	// depth counts the open brackets that are kept, and hiddenDepth those within an emptied value.
	depth, hiddenDepth int
	inString, escaped  bool
	stringStart        int
	// cut is set while the rest of a long string is skipped.
	cut bool
}

func (e *envelope) feed(piece []byte) {
	for _, c := range piece {
		hidden := e.hiddenDepth > 0
		switch {
		case e.inString:
			hidden = e.stringByte(c) || hidden
		case c == ' ' || c == '\t':
			hidden = true
		case c == '"':
			e.inString, e.stringStart = true, len(e.kept)
		case (c == '{' || c == '[') && (hidden || e.depth == 2 && !bytes.HasSuffix(e.kept, []byte(`"_meta":`))):
			e.hiddenDepth++
		case c == '{' || c == '[':
			e.depth++
		case (c == '}' || c == ']') && hidden:
			e.hiddenDepth--
			hidden = e.hiddenDepth > 0
		case c == '}' || c == ']':
			e.depth--
		}
		if !hidden && len(e.kept) < maxEnvelopeBytes {
			e.kept = append(e.kept, c)
		}
	}
}

// stringByte handles one byte inside a string, and reports whether the byte is left out.
func (e *envelope) stringByte(c byte) bool {
	if !e.escaped && c == '"' {
		e.inString, e.cut = false, false
		return false
	}
	if !e.cut && !e.escaped && len(e.kept)-e.stringStart > maxEnvelopeStringBytes {
		// The part that was kept may end in the middle of an escape, so the whole string is emptied.
		e.kept, e.cut = e.kept[:e.stringStart+1], true
	}
	e.escaped = !e.escaped && c == '\\'
	return e.cut
}
