package results

import (
	"encoding/csv"
	"encoding/json"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// fixture was written by the first release. Never regenerate it: users keep such folders.
const fixture = "testdata/format1"

func tasksOf(dir string) (tasks []record.Task, err error) {
	folder, err := Open(dir)
	if err == nil {
		err = folder.Tasks(func(task record.Task) { tasks = append(tasks, task) })
	}
	return tasks, err
}

func TestFormat1StillOpens(t *testing.T) {
	equal(t, "tasks", must(tasksOf(fixture)), sampleTasks())
	folder := must(Open(fixture))
	equal(t, "a satellite that never discharges", must(folder.Satellites())[0], Satellite{"sat-0-0", 1, 0, 0, math.Inf(1)})
	var probes []record.Time
	check(t, Read(folder, func(p record.Probe) { probes = append(probes, p.Measured) }))
	equal(t, "probes", probes, []record.Time{at(0.0102), {}})
	check(t, Read(folder, func(s record.Slot) {
		equal(t, "slot", s, record.Slot{At: time.Second, Links: 3, Apply: 2500 * time.Microsecond, Late: 40 * time.Microsecond})
	}))
}

func TestFormat1IsStillWritten(t *testing.T) {
	dir, _ := sampleRun(t)
	for _, name := range []string{tasksFile, satellitesFile, slotsFile, batteryFile, probesFile} {
		old, now := strings.Split(read(t, fixture, name), "\n"), strings.Split(read(t, dir, name), "\n")
		if !slices.EqualFunc(now, old, strings.HasPrefix) {
			t.Errorf("%s changed other than by new columns:\n%q\n%q", name, old, now)
		}
	}
	var contains func(path string, old, now json.RawMessage)
	contains = func(path string, old, now json.RawMessage) {
		var oldFields, nowFields map[string]json.RawMessage
		if json.Unmarshal(old, &oldFields) != nil {
			equal(t, path, string(now), string(old))
			return
		}
		check(t, json.Unmarshal(now, &nowFields))
		delete(oldFields, "version")
		for key, value := range oldFields {
			contains(path+"."+key, value, nowFields[key])
		}
	}
	contains("summary", []byte(read(t, fixture, summaryFile)), []byte(read(t, dir, summaryFile)))
}

func resave(text string, separator rune, change func(cells []string) []string) string {
	var out strings.Builder
	writer := csv.NewWriter(&out)
	writer.Comma, writer.UseCRLF = separator, true
	for _, cells := range must(csv.NewReader(strings.NewReader(text)).ReadAll()) {
		_ = writer.Write(change(cells))
	}
	writer.Flush()
	return out.String()
}

func TestTasksAsSpreadsheetsSaveThem(t *testing.T) {
	clean := read(t, fixture, tasksFile)
	same := func(cells []string) []string { return cells }
	decimalCommas := func(cells []string) []string {
		for i, cell := range cells {
			cells[i] = strings.NewReplacer(".", ",", "true", "TRUE", "false", "FALSE").Replace(cell)
		}
		return cells
	}
	for name, text := range map[string]string{
		"BOM":             "\ufeff" + clean,
		"UTF-16 and tabs": must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(resave(clean, '\t', same))),
		"semicolons":      resave(clean, ';', decimalCommas),
		"title":           "My run,,\n\n" + clean + ",,,\n\n",
		"no last newline": strings.TrimSuffix(clean, "\n"),
		"old Mac":         strings.ReplaceAll(clean, "\n", "\r"),
		"columns moved":   resave(clean, ',', func(cells []string) []string { slices.Reverse(cells); return append(cells, "mine") }),
		"exponents":       strings.ReplaceAll(clean, "50000000", "5.00E+07"),
	} {
		dir := copyOf(t, fixture)
		write(t, dir, tasksFile, text)
		write(t, dir, summaryFile, "\ufeff"+read(t, dir, summaryFile))
		got, err := tasksOf(dir)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
		equal(t, name, got, sampleTasks())
	}
}

func TestDamagedFilesAreRefused(t *testing.T) {
	for _, c := range []struct{ file, old, now, want string }{
		{tasksFile, `(?m)^2,.*\n`, "", "Created:7"},
		{tasksFile, `404\.5`, "4045", "mean completion time"},
		{tasksFile, `,1\.25,`, `,"1,250",`, `tasks.csv:5: transfer_s: "1,250" may mean`},
		{tasksFile, `,1\.25,`, `,NaN,`, `tasks.csv:5: transfer_s`},
		{tasksFile, `pending`, "waiting", `tasks.csv:8: status: "waiting" is not one of`},
		{tasksFile, `,hops,`, ",jumps,", "no header with the columns hops"},
		{tasksFile, `,note`, ",note,status", "two columns named status"},
		{summaryFile, `"format": 1`, `"format": 2`, "use a newer testbed"},
		{summaryFile, `"format": 1,`, ``, "not a testbed summary"},
	} {
		dir := copyOf(t, fixture)
		write(t, dir, c.file, regexp.MustCompile(c.old).ReplaceAllLiteralString(read(t, dir, c.file), c.now))
		if _, err := tasksOf(dir); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s -> %s: got %v, want %q", c.old, c.now, err, c.want)
		}
	}
}

func TestThousandsPointsAreNotDecimals(t *testing.T) {
	dir := copyOf(t, fixture)
	write(t, dir, tasksFile, strings.NewReplacer(",", ";", ".", ",", "7100", "7.100").Replace(read(t, dir, tasksFile)))
	if _, err := tasksOf(dir); err == nil || !strings.Contains(err.Error(), `tasks.csv:8: created_s: "7.100" is not clear`) {
		t.Errorf("got %v", err)
	}
}

func TestAnyTextIsOneInertCell(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.RuneFrom([]rune("=+-@'\",; \t\r\na1é"))).Draw(t, "text")
		line := string(row{}.integer(1).text(text).end())
		fields, err := csv.NewReader(strings.NewReader(line)).Read()
		if err != nil || len(fields) != 2 || strings.Count(line, "\n") != 1 || strings.IndexAny(fields[1], "=+-@\t\r ") == 0 {
			t.Fatalf("wrote %q: %v", line, err)
		}
		c := cells{fields: fields, columns: []int{1}}
		if got, want := c.text(), strings.TrimSpace(strings.NewReplacer("\t", " ", "\r", " ", "\n", " ").Replace(text)); got != want {
			t.Fatalf("read %q, want %q", got, want)
		}
	})
}

func TestTimesAreWrittenAsStrconvWould(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := record.At(time.Duration(rapid.Int64Range(-1e15, 1e15).Draw(t, "ns")))
		if got := string(row{}.seconds(value)); got != value.String()+"," {
			t.Fatalf("wrote %s for %s", got, value)
		}
	})
}

func TestPercentilesAgainstSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.Float64Range(0, 1e5), 1, 60).Draw(t, "values")
		var h Histogram
		for _, value := range values {
			h.Add(value)
		}
		slices.Sort(values)
		for _, pct := range []int{50, 95, 99} {
			want := values[(len(values)*pct+99)/100-1]
			if got := h.percentile(pct); math.Abs(got-want) > 5.01e-4*want+2e-6 {
				t.Fatalf("percentile %d is %v, want %v", pct, got, want)
			}
		}
	})
}

func FuzzTasks(f *testing.F) {
	f.Add(read(f, fixture, tasksFile))
	dir := copyOf(f, fixture)
	f.Fuzz(func(t *testing.T, text string) {
		write(t, dir, tasksFile, text)
		if tasks, err := tasksOf(dir); err == nil && len(tasks) != len(sampleTasks()) {
			t.Errorf("accepted %d tasks", len(tasks))
		}
	})
}
