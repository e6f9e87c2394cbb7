// Package textfile reads text as people and spreadsheets save it. It is the one
// place that knows of encodings, line ends, delimiters and spellings of dates.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// Limits on any input.
const (
	MaxSize    = 128 * units.MB
	MaxNesting = 32
	MaxRows    = 1_000_000
)

// File is decoded text with "\n" line ends.
type File struct {
	Name     string
	Text     string
	Warnings []string // readers add what they had to assume or skip
}

// Read reads and decodes a file of at most limit bytes.
func Read(path string, limit units.Bytes) (*File, error) {
	data, err := readAtMost(path, limit)
	var pathErr *fs.PathError
	if errors.As(err, &pathErr) {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return Decode(path, data)
}

func readAtMost(path string, limit units.Bytes) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	tooLarge := fmt.Errorf("the file is larger than the limit of %s", limit)
	if info, err := file.Stat(); err == nil && info.Size() > int64(limit) {
		return nil, tooLarge
	}
	// A pipe has no size to check beforehand.
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if len(data) > int(limit) {
		return nil, tooLarge
	}
	return data, err
}

// Decode turns bytes in UTF-8, UTF-16 or UTF-32 into text. Western text in
// Windows-1252 is read with a warning.
func Decode(name string, data []byte) (*File, error) {
	file := &File{Name: name}
	for _, packed := range [][2]string{
		{"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"},
		{"\xd0\xcf\x11\xe0", "a workbook; save the sheet as CSV"},
		{"\x1f\x8b", "compressed with gzip; unpack it first"},
		{"{\\rtf", "rich text; save it as plain text"},
	} {
		if bytes.HasPrefix(data, []byte(packed[0])) {
			return nil, file.Errorf(0, "the file is %s", packed[1])
		}
	}
	if source := wideEncoding(data); source != nil {
		var err error
		if data, err = source.NewDecoder().Bytes(data); err != nil {
			return nil, file.Errorf(0, "%w; save the file as UTF-8", err)
		}
	}
	// Files joined with cat have byte-order marks in their middle.
	file.Text = strings.NewReplacer("\ufeff", "", "\u200b", "", "\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(string(data))
	file.Text = strings.TrimRight(file.Text, "\x1a") // DOS ends a file with Ctrl-Z
	if at := strings.IndexByte(file.Text, 0); at >= 0 {
		return nil, file.Errorf(file.LineAt(at), "this is binary data, not text")
	}
	if strings.TrimSpace(file.Text) == "" {
		return nil, file.Errorf(0, "the file is empty")
	}
	if !utf8.ValidString(file.Text) {
		return file, file.decodeLegacy()
	}
	return file, nil
}

// decodeLegacy reads the bytes that are not UTF-8 as Windows-1252. Western text
// has few accents in a row, so a longer run shows some other code page.
func (f *File) decodeLegacy() error {
	var text strings.Builder
	first, run := -1, 0
	for at, r := range f.Text {
		if run++; r < utf8.RuneSelf {
			run = 0
		}
		if r == utf8.RuneError && !strings.HasPrefix(f.Text[at:], "\ufffd") {
			if run > 3 {
				return f.Errorf(f.LineAt(at), "the text is in a code page that cannot be told from its bytes; save the file as UTF-8")
			}
			if r = charmap.Windows1252.DecodeByte(f.Text[at]); first < 0 {
				first = at
			}
		}
		text.WriteRune(r)
	}
	f.Warnf(f.LineAt(first), "the file is not UTF-8 and was read as Windows-1252; save it as UTF-8 if names look wrong")
	f.Text = text.String()
	return nil
}

// wideEncoding detects UTF-16 and UTF-32 by the byte-order mark, or else by the
// zero byte of a first ASCII character. It returns nil for any other text.
func wideEncoding(data []byte) encoding.Encoding {
	has := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case has("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has("\xff\xfe"), len(data) > 1 && data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case has("\xfe\xff"), len(data) > 1 && data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// Place returns "name:line", or the name alone for line 0.
func (f *File) Place(line int) string {
	if line == 0 {
		return f.Name
	}
	return fmt.Sprintf("%s:%d", f.Name, line)
}

// Errorf returns an error that starts with the place.
func (f *File) Errorf(line int, format string, args ...any) error {
	return fmt.Errorf("%s: %w", f.Place(line), fmt.Errorf(format, args...))
}

// Warnf adds a warning that starts with the place.
func (f *File) Warnf(line int, format string, args ...any) {
	f.Warnings = append(f.Warnings, f.Errorf(line, format, args...).Error())
}

// LineAt returns the line of a byte offset, from 1.
func (f *File) LineAt(offset int) int {
	return 1 + strings.Count(f.Text[:max(0, min(offset, len(f.Text)))], "\n")
}

// IsXML reports whether the text starts as markup does.
func (f *File) IsXML() bool { return strings.HasPrefix(strings.TrimSpace(f.Text), "<") }

// Fold reduces a name to its lower-case letters and digits, so that "Min
// horizon" and "min_horizon" compare equal.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return -1
	}, strings.ToLower(name))
}

// Excerpt quotes the start of text for a message.
func Excerpt(text string) string {
	if start := fmt.Sprintf("%.50s", text); start != text {
		text = start + "…"
	}
	return fmt.Sprintf("%q", text)
}

// Some lists the first few items, and counts the others.
func Some(items []string, shown int) string {
	if len(items) <= shown {
		return strings.Join(items, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(items[:shown], ", "), len(items)-shown)
}
