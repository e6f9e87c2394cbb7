package textfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v; want an error with %q", err, part)
	}
}

func TestEncodingsAndLineEnds(t *testing.T) {
	const text = "name\nSão Paulo\n"
	for name, source := range map[string]encoding.Encoding{
		"utf-8 with a mark": unicode.UTF8BOM, "windows-1252": charmap.Windows1252,
		"utf-16le": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "utf-16be": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"utf-16le unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "utf-32": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
			data, _ := source.NewEncoder().String(strings.ReplaceAll(text, "\n", lineEnd))
			file, err := Decode("f", []byte(data))
			if err != nil || file.Text != text || (len(file.Warnings) > 0) != (source == charmap.Windows1252) {
				t.Errorf("%s with %q gave %+v, %v", name, lineEnd, file, err)
			}
		}
	}
}

func TestWhatIsNotTextIsNamed(t *testing.T) {
	cyrillic, _ := charmap.Windows1251.NewEncoder().String("name\nМосква")
	for data, cause := range map[string]string{
		"PK\x03\x04": "workbook", "\x1f\x8b\x08": "gzip", "ab\ncd\x00": "f:2: this is binary", " \n": "empty", cyrillic: "f:2: the text is in a code page",
	} {
		_, err := Decode("f", []byte(data))
		wantError(t, err, cause)
	}
}

func TestReadStopsAtItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("12345"), 0o644); err != nil {
		t.Fatal(err)
	}
	_, err := Read(path, 4)
	wantError(t, err, "larger than the limit of 4B")
	if _, err := Read(path, 5); err != nil {
		t.Error(err)
	}
}

var testColumns = Columns{{Name: "name", Required: true}, {Name: "max_value", Required: true}}

func TestTablesAsPeopleSaveThem(t *testing.T) {
	for _, text := range []string{
		"name,max_value\na,1\n\"b, c\",2\n",
		"My list\n\nNAME;Max Value;;\na;1;;\n;;;\nb, c;2",
		"sep=;\nname;max_value\n a ; 1 \nb, c;=\"2\"",
		"# exported today\nmax_value\tother\tname\n1\tx\ta\nmax_value\tother\tname\n2\t\tb, c\n",
		"#name|max_value\na|1\n# a remark\nb, c|2",
	} {
		table, err := (&File{Name: "f", Text: text}).Table(testColumns, nil)
		if err != nil {
			t.Errorf("%q: %v", text, err)
			continue
		}
		var got []string
		for _, row := range table.Rows {
			got = append(got, fmt.Sprint(row.Cells))
		}
		if strings.Join(got, "") != "map[max_value:1 name:a]map[max_value:2 name:b, c]" {
			t.Errorf("%q gave %v", text, got)
		}
	}
}

func TestDoubtfulTablesAreRefused(t *testing.T) {
	for text, cause := range map[string]string{
		"name,max_value\n\na,1,5\n":                 "f:3: the row has 3 cells",
		"name,max_value,Name\n":                     "f:1: columns \"name\" and \"Name\"",
		"name,value\na,1\n":                         "f:1: found no header row",
		"a,1,2\nname,max_value,x\n":                 "f:1: this looks like data",
		"name,max_value,x\n\"a,1,2\nb,3,4\nc,5,6\n": "f:2: a quote opens",
	} {
		_, err := (&File{Name: "f", Text: text}).Table(testColumns, nil)
		wantError(t, err, cause)
	}
}

func TestASpreadsheetErrorIsNoComment(t *testing.T) {
	table, err := (&File{Text: "max_value,name\n#DIV/0!,a\n#N/A,b\n"}).Table(testColumns, nil)
	if err != nil || len(table.Rows) != 2 {
		t.Errorf("got %+v, %v", table, err)
	}
}

func TestJSONMistakesHaveLines(t *testing.T) {
	for text, cause := range map[string]string{
		"[\n{\"a\": 1},\n{\"a\": x}]": "f:3: not valid JSON",
		"{\"a\": 1,\n\"a\": 2}":       "f:2: the key \"a\" stands twice",
		"[\n{\"a\": 1},\n{":           "f:3: the JSON stops short",
		strings.Repeat("[", 100_000):  "nested deeper",
	} {
		_, err := (&File{Name: "f", Text: text}).JSON()
		wantError(t, err, cause)
	}
}

func TestDates(t *testing.T) {
	want := time.Date(2023, 12, 22, 16, 0, 0, 0, time.UTC)
	for _, text := range []string{
		"2023-12-22T16:00:00Z", "2023-12-22 16:00", "2023-12-22t17:30:00+01:30", "2023-12-22 11:00:00 -0500", "2023/12/22 16:00:00 UTC",
		"22.12.2023 16:00", "22/12/2023 16:00", "12/22/2023 4:00 PM", "22 Dec 2023 16:00", "December 22nd, 2023 at 4:00pm",
		"Fri, 22 Dec 2023 16:00:00 GMT", "2023-356T16:00:00", "20231222T160000Z", "2023-12-22 18:00 UTC+2",
	} {
		if got, err := ParseTime(text); err != nil || !got.Equal(want) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
	if got, _ := ParseTime("2023-12-22T16:00:00,000125"); got.Sub(want) != 125*time.Microsecond {
		t.Errorf("the fraction was lost: %v", got)
	}
	for text, cause := range map[string]string{
		"01/02/2024": "day or the month first", "2023-02-30": "known form", "2023-12-22 25:00": "known form", "2023-12-22 16:00 CET": "known form", "22/12/23": "known form",
	} {
		_, err := ParseTime(text)
		wantError(t, err, cause)
	}
}

func TestWords(t *testing.T) {
	known := []string{"altitude", "planes", "per_plane"}
	for word, want := range map[string]string{"altitdue": "altitude", "altitude_km": "altitude", "PerPlane": "per_plane", "colour": ""} {
		if got := Closest(word, known); got != want {
			t.Errorf("%s is closest to %q, not %q", word, want, got)
		}
	}
	for pattern, want := range map[string]bool{"cz-4b r/b": true, "*/B": true, "CZ-?B*": true, "*": true, "CZ": false, "*R/": false} {
		if MatchName(pattern, "CZ-4B  R/B") != want {
			t.Errorf("%q should match: %v", pattern, want)
		}
	}
}

func FuzzParseTime(f *testing.F) {
	f.Add("2023-12-22T16:00:00.5+01:00")
	f.Add("Fri, 22nd Dec 2023 4:00 pm")
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := ParseTime(text)
		if err != nil || parsed.Year() < 0 || parsed.Year() > 9999 {
			return
		}
		if again, err := ParseTime(parsed.Format(time.RFC3339Nano)); err != nil || !again.Equal(parsed) {
			t.Errorf("%q gave %v, which read back as %v, %v", text, parsed, again, err)
		}
	})
}
