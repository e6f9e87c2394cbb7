package results

import (
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// series is the CSV file of one kind of record.Sample.
type series struct {
	header  string
	columns []column
}

// column writes a field as a cell, and reads it back.
type column struct {
	field int
	write func(row, reflect.Value) row
	read  func(*cells, reflect.Value)
}

// allSeries has them by the name of their file.
var allSeries = describeSeries()

func describeSeries() map[string]series {
	all := map[string]series{}
	for _, kind := range record.SampleKinds {
		var s series
		var header row
		for field := range reflect.TypeOf(kind).Fields() {
			if name := field.Tag.Get("column"); name != "" {
				c := columnFor(name, field.Type)
				c.field, header = field.Index[0], header.text(name)
				s.columns = append(s.columns, c)
			}
		}
		if kind.File() != "" {
			all[kind.File()] = series{string(header.end()), s.columns}
		}
	}
	return all
}

func columnFor(name string, of reflect.Type) (c column) {
	unit := time.Second
	if strings.HasSuffix(name, "_ms") {
		unit = time.Millisecond
	}
	switch {
	case of == reflect.TypeFor[record.Time]():
		c.write = func(r row, v reflect.Value) row { return r.time(v.Interface().(record.Time), unit) }
		c.read = func(c *cells, v reflect.Value) { *v.Addr().Interface().(*record.Time) = c.time(unit) }
	case of == reflect.TypeFor[time.Duration]():
		c.write = func(r row, v reflect.Value) row { return r.time(record.At(time.Duration(v.Int())), unit) }
		c.read = func(c *cells, v reflect.Value) { v.SetInt(int64(c.knownTime(unit))) }
	case of.Kind() == reflect.String:
		c.write = func(r row, v reflect.Value) row { return r.text(v.String()) }
		c.read = func(c *cells, v reflect.Value) { v.SetString(c.text()) }
	case strings.HasSuffix(name, "_pct"):
		c.write = func(r row, v reflect.Value) row { return r.fixed(int64(math.Round(v.Float()*1e3)), 1e3) }
		c.read = func(c *cells, v reflect.Value) { v.SetFloat(c.number(100)) }
	case of.Kind() == reflect.Int, of.Kind() == reflect.Int64:
		c.write = func(r row, v reflect.Value) row { return r.integer(v.Int()) }
		c.read = func(c *cells, v reflect.Value) { v.SetInt(c.integer()) }
	default:
		panic("results: no cell holds a " + of.String() + ", as the column " + name + " needs")
	}
	return c
}

func (r row) sample(sample record.Sample) row {
	fields := reflect.ValueOf(sample)
	for _, c := range allSeries[sample.File()].columns {
		r = c.write(r, fields.Field(c.field))
	}
	return r.end()
}

// Read calls visit for each row of a series. Fields that have no column are zero.
func Read[S record.Sample](r *Results, visit func(S)) error {
	var sample S
	s, fields := allSeries[sample.File()], reflect.ValueOf(&sample).Elem()
	return r.scan(sample.File(), s.header, func(cells *cells) {
		for _, c := range s.columns {
			c.read(cells, fields.Field(c.field))
		}
		if cells.err == nil {
			visit(sample)
		}
	})
}

// tableFiles names the CSV files that grow as a run goes.
func tableFiles() []string { return append(slices.Sorted(maps.Keys(allSeries)), tasksFile) }
