package web

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// This file writes Prometheus's text format itself: the initialisers of its
// client cost every node 1.5 ms and 210 KB. The tests compare the two.

const expositionType = "text/plain; version=0.0.4; charset=utf-8; escaping=underscores"

// exposition holds the metrics of one scrape, by name.
type exposition map[string]*metric

type metric struct {
	kind, help string
	labels     []string // in alphabetical order
	samples    []sample
}

type sample struct {
	labels []string // the values
	value  float64
}

// series adds one value of a metric, with the values of its labels.
type series func(value float64, labels ...string)

func (e exposition) add(kind, name, help string, labels []string) series {
	m := &metric{kind: kind, help: help, labels: labels}
	e["testbed_"+name] = m
	return func(value float64, labels ...string) { m.samples = append(m.samples, sample{labels, value}) }
}

func (e exposition) gauge(name, help string, labels ...string) series {
	return e.add("gauge", name, help, labels)
}

func (e exposition) counter(name, help string, labels ...string) series {
	return e.add("counter", name, help, labels)
}

// text lists the metrics that have a value, sorted by name and then by labels.
func (e exposition) text() (out []byte) {
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)
	for _, name := range slices.Sorted(maps.Keys(e)) {
		m := e[name]
		if len(m.samples) == 0 {
			continue
		}
		out = fmt.Appendf(out, "# HELP %[1]s %[2]s\n# TYPE %[1]s %[3]s\n", name, m.help, m.kind)
		slices.SortFunc(m.samples, func(a, b sample) int { return slices.Compare(a.labels, b.labels) })
		for _, s := range m.samples {
			pairs := make([]string, len(m.labels))
			for i, label := range m.labels {
				pairs[i] = label + `="` + escape.Replace(s.labels[i]) + `"`
			}
			if out = append(out, name...); len(pairs) > 0 {
				out = fmt.Appendf(out, "{%s}", strings.Join(pairs, ","))
			}
			out = fmt.Appendf(out, " %s\n", strconv.FormatFloat(s.value, 'g', -1, 64))
		}
	}
	return out
}
