package charset

import (
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

const (
	byteOrderMark = '\ufeff'
	// endOfFile is the Ctrl-Z that DOS tools, and the copy command of Windows, put after the last line.
	endOfFile = '\x1a'
)

// cleaner is a transformer that validates UTF-8 and converts line ends to LF. It drops a final Ctrl-Z, and a
// byte-order mark at the start of any line, since concatenated files have several.
type cleaner struct {
	transform.NopResetter
	// isCodePage is set if the text was decoded from a code page. U+FFFD then means that a byte was invalid.
	isCodePage       bool
	lines            int
	afterCR, midLine bool
}

func (c *cleaner) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		r, size := utf8.DecodeRune(src[read:])
		switch isLast := read+size == len(src); {
		case len(dst)-written < size:
			return written, read, transform.ErrShortDst
		case !atEOF && (r == utf8.RuneError && !utf8.FullRune(src[read:]) || r == endOfFile && isLast):
			return written, read, transform.ErrShortSrc
		case r == 0 || r == utf8.RuneError && (size == 1 || c.isCodePage):
			return written, read, c.invalidByteError(src[read])
		case r == '\n' && c.afterCR, r == byteOrderMark && !c.midLine, r == endOfFile && isLast:
			// These are dropped.
		case r == '\n' || r == '\r':
			dst[written] = '\n'
			written, c.lines, c.midLine = written+1, c.lines+1, false
		default:
			written, c.midLine = written+utf8.EncodeRune(dst[written:], r), true
		}
		read, c.afterCR = read+size, r == '\r'
	}
	return written, read, nil
}

func (c *cleaner) invalidByteError(b byte) error {
	switch line := c.lines + 1; {
	case b == 0:
		return fmt.Errorf("line %d: it has a zero byte, "+
			"so the file is damaged, is not text, or needs --encoding utf-16le", line)
	case c.isCodePage:
		return fmt.Errorf("line %d: it has bytes that mean nothing in this encoding: "+
			"name another with --encoding", line)
	default:
		return fmt.Errorf("line %d: byte 0x%02X is not UTF-8: "+
			"name the file's code page, as in --encoding windows-1252", line, b)
	}
}
