package results

import (
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// The headers. Columns are only ever added at the end.
const (
	tasksHeader = "id,source,destination,decision,size_bytes,hops,created_s,transfer_s,compute_start_s,finished_s,deadline_s,status," +
		"predicted_transfer_s,workload,compute_s,sunlit,delivered_s,retries,note\n"
	satellitesHeader = "name,sunlit_ratio,peak_dod_pct,empty_s,life_years\n"
)

// formulaStarts are the characters that make a spreadsheet evaluate a cell,
// and the apostrophe that stops it, so that the escape can be undone.
const formulaStarts = "=+-@'"

// row builds CSV without allocating, which encoding/csv cannot do for numbers.
// Every cell ends in a comma, and end turns the last into a newline.
type row []byte

func (r row) end() row {
	r[len(r)-1] = '\n'
	return r
}

func (r row) integer(value int64) row { return append(strconv.AppendInt(r, value, 10), ',') }

func (r row) number(value float64) row {
	if !math.IsInf(value, 0) {
		r = strconv.AppendFloat(r, value, 'f', -1, 64)
	}
	return append(r, ',')
}

// fixed writes value / unit, where unit is a power of ten, without trailing zeros.
func (r row) fixed(value, unit int64) row {
	if value < 0 {
		r, value = append(r, '-'), -value
	}
	r = strconv.AppendInt(r, value/unit, 10)
	if value %= unit; value != 0 {
		r = append(r, '.')
	}
	for value != 0 {
		unit /= 10
		r = append(r, byte('0'+value/unit))
		value %= unit
	}
	return append(r, ',')
}

func (r row) seconds(t record.Time) row { return r.time(t, time.Second) }

func (r row) time(t record.Time, unit time.Duration) row {
	if !t.Known {
		return append(r, ',')
	}
	return r.fixed(t.Value.Round(time.Microsecond).Microseconds(), unit.Microseconds())
}

// text writes a cell that no spreadsheet evaluates. Control characters become
// spaces, so a row is one line and a torn one is easy to cut off.
func (r row) text(text string) row {
	if isPlain(text) {
		return append(append(r, text...), ',')
	}
	text = strings.TrimSpace(strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return ' '
		}
		return c
	}, text))
	r = append(r, '"')
	if text != "" && strings.IndexByte(formulaStarts, text[0]) >= 0 {
		r = append(r, '\'')
	}
	return append(append(r, strings.ReplaceAll(text, `"`, `""`)...), '"', ',')
}

func isPlain(text string) bool {
	for i := range len(text) {
		c := text[i]
		word := 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || 'A' <= c && c <= 'Z' || c == '_'
		if !word && (c != '-' || i == 0) {
			return false
		}
	}
	return true
}

func (r row) task(t record.Task) row {
	r = append(strconv.AppendUint(r, t.ID, 10), ',')
	r = r.text(t.Source).text(t.Destination).text(string(t.Decision)).integer(t.SizeBytes).integer(int64(t.Hops))
	r = r.seconds(t.Created).seconds(t.Transfer).seconds(t.ComputeStart).seconds(t.Finished).seconds(t.Deadline)
	r = r.text(string(t.Status)).seconds(t.PredictedTransfer).text(t.Workload).seconds(t.Compute)
	// Sunlight means nothing for a task that no satellite has begun.
	if t.ComputeStart.Known && t.Decision != record.Ground {
		r = strconv.AppendBool(r, t.Sunlit)
	}
	return append(r, ',').seconds(t.Delivered).integer(int64(t.Retries)).text(t.Note).end()
}

func (r row) satellite(s Satellite) row {
	return r.text(s.Name).number(s.SunlitRatio).number(s.PeakDoDPct).number(s.EmptyS).number(s.LifeYears).end()
}
