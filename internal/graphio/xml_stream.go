package graphio

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

const maxXMLDepth = 200

var errLongToken = errors.New("a value is over 8 MiB, and an entity holds at most 1 MiB of properties")

// tokenLimiter fails when a single XML token is too long, because xml.Decoder holds a whole token in memory.
// walk resets the count before each token.
type tokenLimiter struct {
	*bufio.Reader
	bytesRead int
}

func (l *tokenLimiter) ReadByte() (byte, error) {
	l.bytesRead++
	if l.bytesRead > maxRecordBytes {
		return 0, errLongToken
	}
	return l.Reader.ReadByte()
}

// xmlStream walks XML in bounded memory. It is safe on untrusted files, because encoding/xml loads no DTD and
// rejects entities that a DTD declares.
type xmlStream struct {
	decoder *xml.Decoder
	limiter *tokenLimiter
	depth   int
}

type xmlElement struct {
	xml.StartElement
	line int
}

func (e xmlElement) attribute(name string) string {
	for _, attribute := range e.Attr {
		if attribute.Name.Local == name {
			return attribute.Value
		}
	}
	return ""
}

func newXMLStream(in *bufio.Reader) *xmlStream {
	s := &xmlStream{limiter: &tokenLimiter{Reader: in}}
	s.decoder = xml.NewDecoder(s.limiter)
	// The input is already UTF-8, whatever its declaration says.
	s.decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	return s
}

// walk reads to the end of the current element or of the file. It calls child for each child element, which
// child must read to its end, and text, unless it is nil, for character data.
func (s *xmlStream) walk(child func(xmlElement) error, text func([]byte)) error {
	s.depth++
	defer func() { s.depth-- }()
	for {
		line, _ := s.decoder.InputPos()
		s.limiter.bytesRead = 0
		if s.depth > maxXMLDepth {
			return fmt.Errorf("line %d: the XML is nested over %d levels deep", line, maxXMLDepth)
		}
		token, err := s.decoder.Token()
		if syntaxErr, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return fmt.Errorf("line %d: this is not valid XML: %.200s", syntaxErr.Line, syntaxErr.Msg)
		}
		if errors.Is(err, errLongToken) || err != nil && strings.HasPrefix(err.Error(), "xml:") {
			return fmt.Errorf("line %d: %w", line, err)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		switch token := token.(type) {
		case xml.StartElement:
			err = child(xmlElement{token, line})
		case xml.CharData:
			if text != nil {
				text(token)
			}
		case xml.EndElement:
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (s *xmlStream) children(visit func(xmlElement) error) error { return s.walk(visit, nil) }

func (s *xmlStream) ignore(xmlElement) error { return s.children(s.ignore) }

// text returns all text inside the current element, cut off one byte past maxRecordBytes. If the element has
// child elements, as yEd's labels do, the surrounding white space is only indentation and is trimmed.
func (s *xmlStream) text() (string, error) {
	var text []byte
	hasMarkup := false
	keep := func(more []byte) { text = append(text, more[:min(len(more), maxRecordBytes+1-len(text))]...) }
	var child func(xmlElement) error
	child = func(xmlElement) error {
		hasMarkup = true
		return s.walk(child, keep)
	}
	if err := s.walk(child, keep); err != nil || !hasMarkup || len(text) > maxRecordBytes {
		return string(text), err
	}
	return strings.TrimSpace(string(text)), nil
}
