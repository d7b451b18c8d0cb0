// Package charset converts a text file in any common encoding to UTF-8 with LF line ends.
package charset

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)

	// byteOrderMarks lists UTF-32 first, because its little-endian mark starts with that of UTF-16.
	byteOrderMarks = []struct {
		bytes    string
		encoding encoding.Encoding
	}{
		{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"\xff\xfe", utf16LE}, {"\xfe\xff", utf16BE}, {"\xef\xbb\xbf", unicode.UTF8},
	}

	// binarySignatures maps the first bytes of files that are not text to the advice for them.
	binarySignatures = map[string]string{
		"PK\x03\x04":       "it is a ZIP archive or a workbook: unpack it, or save the sheet as CSV",
		"\xd0\xcf\x11\xe0": "it is an Office file: save the sheet as CSV",
		"\x1f\x8b":         "it is compressed with gzip: unpack it first",
	}

	// windowsNames maps the code page numbers and aliases that neither the HTML nor the IANA index knows.
	windowsNames = map[string]string{
		"932": "shift_jis", "936": "gbk", "949": "euc-kr", "950": "big5", "1200": "utf-16le", "1201": "utf-16be",
		"10000": "macintosh", "65001": "utf-8",
		"latin-1": "latin1", "mac-roman": "macintosh", "macroman": "macintosh",
	}

	xmlDeclaration = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']+)["']`)
)

// Lookup finds an encoding by its name or code page number. For "" it returns nil.
func Lookup(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	label := strings.ToLower(strings.TrimSpace(name))
	page := strings.TrimPrefix(strings.TrimPrefix(label, "cp"), "windows-")
	for _, label := range []string{windowsNames[page], label, "windows-" + page, "cp" + page, "ibm00" + page} {
		if found, err := htmlindex.Get(label); err == nil && found != encoding.Replacement {
			return found, nil
		}
		if found, err := ianaindex.IANA.Encoding(label); err == nil && found != nil {
			return found, nil
		}
	}
	return nil, fmt.Errorf("the encoding %.40q is not known: "+
		"use a name such as windows-1252, cp850, shift_jis or utf-16le", name)
}

// NewReader returns a reader of the decoded text. The encoding is taken from the first of these that applies:
// a byte-order mark, the zero bytes of UTF-16, given (which may be nil), an XML declaration, and finally
// UTF-8. Reading fails at the first line that is not valid in that encoding.
func NewReader(from io.Reader, given encoding.Encoding) (io.Reader, error) {
	in := bufio.NewReader(from)
	head, err := in.Peek(in.Size())
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	chosen, err := detectEncoding(head, given)
	switch {
	case err != nil:
		return nil, err
	case chosen == unicode.UTF8:
		return transform.NewReader(in, &cleaner{}), nil // the UTF-8 decoder would replace invalid bytes silently
	}
	isCodePage := !strings.HasPrefix(fmt.Sprint(chosen), "UTF")
	return transform.NewReader(transform.NewReader(in, chosen.NewDecoder()), &cleaner{isCodePage: isCodePage}), nil
}

func detectEncoding(head []byte, given encoding.Encoding) (encoding.Encoding, error) {
	for magic, problem := range binarySignatures {
		if bytes.HasPrefix(head, []byte(magic)) {
			return nil, errors.New(problem)
		}
	}
	for _, mark := range byteOrderMarks {
		if bytes.HasPrefix(head, []byte(mark.bytes)) {
			return mark.encoding, nil
		}
	}
	if wide := unmarkedUTF16(head); wide != nil {
		return wide, nil
	}
	if given != nil {
		return given, nil
	}
	// A declaration that can be read as ASCII is not in UTF-16, whatever it says.
	declared := xmlDeclaration.FindSubmatch(head)
	if declared != nil && !bytes.HasPrefix(bytes.ToLower(declared[1]), []byte("utf")) {
		return Lookup(string(declared[1]))
	}
	return unicode.UTF8, nil
}

// unmarkedUTF16 detects UTF-16 without a byte-order mark, or returns nil. Every format has ASCII punctuation,
// and in UTF-16 each such character has a zero byte.
func unmarkedUTF16(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch enough := max(1, len(head)/32); {
	case zeros[1] > enough && zeros[1] > 4*zeros[0]:
		return utf16LE
	case zeros[0] > enough && zeros[0] > 4*zeros[1]:
		return utf16BE
	}
	return nil
}
