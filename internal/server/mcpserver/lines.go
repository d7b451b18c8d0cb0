package mcpserver

import (
	"bufio"
	"bytes"
	"errors"

	"graphconductor/internal/server/web"
)

// readMessage reads one line. For a line past web.MaxMessageBytes it returns only the envelope, so that
// the sender can still be answered under its request id, which often comes last.
func readMessage(in *bufio.Reader) (message []byte, tooLarge bool, err error) {
	var outline envelope
	for err = bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull); {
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
	}
	if tooLarge {
		message = outline.kept
	}
	return bytes.TrimSpace(bytes.TrimPrefix(message, []byte("\ufeff"))), tooLarge, err
}

const (
	envelopeBytes       = 64 << 10
	envelopeStringBytes = 1 << 10
)

// envelope copies a stream of JSON with long strings cut, and with every object and array below
// "params" emptied but for "_meta", which tells the protocol revision.
type envelope struct {
	kept []byte
	// depth counts the open brackets that are kept, and hiddenDepth those within an emptied value.
	depth, hiddenDepth int
	inString, escaped  bool
	stringStart        int
	// cut is set for the rest of a long string.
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
		if !hidden && len(e.kept) < envelopeBytes {
			e.kept = append(e.kept, c)
		}
	}
}

// stringByte follows a string, and reports whether this byte of it is cut.
func (e *envelope) stringByte(c byte) bool {
	if !e.escaped && c == '"' {
		e.inString, e.cut = false, false
		return false
	}
	if !e.cut && !e.escaped && len(e.kept)-e.stringStart > envelopeStringBytes {
		// Whatever was kept may end inside an escape, so the whole string goes.
		e.kept, e.cut = e.kept[:e.stringStart+1], true
	}
	e.escaped = !e.escaped && c == '\\'
	return e.cut
}
