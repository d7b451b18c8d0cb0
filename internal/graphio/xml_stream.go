package graphio

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

const mostXMLDepth = 200

var errLongToken = errors.New("a value is over 8 MiB, and an entity holds at most 1 MiB of properties")

// tokenBudget ends the input where one token is too long, since xml.Decoder holds a token whole.
type tokenBudget struct {
	*bufio.Reader
	spent int
}

func (b *tokenBudget) ReadByte() (byte, error) {
	if b.spent++; b.spent > mostRecordBytes {
		return 0, errLongToken
	}
	return b.Reader.ReadByte()
}

// xmlStream walks XML in bounded memory. encoding/xml loads no DTD and refuses entities that one declares.
type xmlStream struct {
	decoder *xml.Decoder
	budget  *tokenBudget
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
	s := &xmlStream{budget: &tokenBudget{Reader: in}}
	s.decoder = xml.NewDecoder(s.budget)
	s.decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	return s
}

// walk reads to the end of the current element or of the file. child must read each child to its end.
func (s *xmlStream) walk(child func(xmlElement) error, text func([]byte)) error {
	s.depth++
	defer func() { s.depth-- }()
	for {
		line, _ := s.decoder.InputPos()
		if s.budget.spent = 0; s.depth > mostXMLDepth {
			return fmt.Errorf("line %d: the XML is nested over %d levels deep", line, mostXMLDepth)
		}
		token, err := s.decoder.Token()
		if fault, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return fmt.Errorf("line %d: this is not valid XML: %.200s", fault.Line, fault.Msg)
		} else if errors.Is(err, errLongToken) || err != nil && strings.HasPrefix(err.Error(), "xml:") {
			return fmt.Errorf("line %d: %w", line, err)
		} else if errors.Is(err, io.EOF) {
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

// text reads the current element's text, up to just past the size of a record. Where it has markup
// inside, as yEd's labels do, the white space around the text is layout.
func (s *xmlStream) text() (string, error) {
	var text []byte
	hasMarkup := false
	keep := func(more []byte) { text = append(text, more[:min(len(more), mostRecordBytes+1-len(text))]...) }
	var child func(xmlElement) error
	child = func(xmlElement) error {
		hasMarkup = true
		return s.walk(child, keep)
	}
	if err := s.walk(child, keep); err != nil || !hasMarkup || len(text) > mostRecordBytes {
		return string(text), err
	}
	return strings.TrimSpace(string(text)), nil
}
