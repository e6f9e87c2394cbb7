package scenario

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// A new key needs an entry in scenarios/scenario.schema.json, a place in
// Scenario, and a line in one of the lists below, which both loads and saves it.

func (s *Scenario) runFields() fields {
	return fields{
		durationField("duration", &s.Duration, minSlot, maxTime),
		durationField("slot", &s.Slot, minSlot, maxSlot),
		durationField("warmup", &s.Warmup, 0, maxTime),
		parsedField("seed", &s.Seed, parseSeed, func(seed int64) *yaml.Node { return literal(strconv.FormatInt(seed, 10)) }),
		numberField("dilation", &s.Dilation, units.ParseNumber),
		numberField("payload_scale", &s.PayloadScale, units.ParseDecimal),
		newField("ipv6", &s.IPv6, key.boolean, flag),
		quantityField("propagation_speed", &s.PropagationKmPerS, units.ParseKmPerS, 3000, 300_000, "km/s"),
		newField("delay_backend", &s.DelayBackend, key.text, word),
		parsedField("congestion_control", &s.CongestionControl, parseKernelName, word),
		newField("tuned_tcp", &s.TunedTCP, key.boolean, flag),
	}
}

func (s *Scenario) systemFields() fields {
	isl, gsl, ground, power := &s.Links.ISL, &s.Links.GSL, &s.Links.Ground, &s.Power
	watts := func(name string, value *float64) field {
		return quantityField(name, value, units.ParseWatts, 0, 1e6, "W")
	}
	return fields{
		section("links", block,
			section("isl", inline,
				rateField("rate", &isl.Rate),
				parsedField("loss", &isl.Loss, units.ParsePercent, printed),
				numberField("max_latitude", &isl.MaxLatitudeDeg, sites.ParseDegrees),
				newField("through_earth", &isl.ThroughEarth, key.boolean, flag)),
			section("gsl", inline,
				rateField("rate", &gsl.Rate),
				parsedField("loss", &gsl.Loss, units.ParsePercent, printed)),
			section("ground", inline,
				rateField("rate", &ground.Rate),
				durationField("delay", &ground.Delay, 0, 10*time.Second),
				newField("transit", &ground.Transit, key.boolean, flag))),
		newField("routing", &s.Routing, key.text, word),
		section("power", block,
			watts("solar", &power.SolarW),
			watts("basic", &power.BasicW),
			watts("isl", &power.ISLW),
			watts("gsl", &power.GSLW),
			watts("compute", &power.ComputeW),
			quantityField("battery", &power.BatteryWh, units.ParseWattHours, 0.001, 1e7, "Wh"),
			newField("gsl_when", &power.GSLWhen, key.text, word),
			section("life", inline,
				numberField("a", &power.Life.A, units.ParseNumber),
				numberField("b", &power.Life.B, units.ParseNumber),
				numberField("c", &power.Life.C, units.ParseNumber))),
		newField("scheduler", &s.Scheduler, key.text, word),
	}
}

func (g *GroundStations) fields() fields {
	return fields{
		parsedField("min_elevation", &g.MinElevationDeg, sites.ParseMask, number),
		newField("antennas", &g.Antennas, key.integer, number),
		newField("handover", &g.Handover, key.text, word),
		durationField("handover_gap", &g.HandoverGap, 0, time.Hour),
		newField("relay", &g.Relay, key.boolean, flag),
	}
}

func (w *Workload) fields() fields {
	return fields{
		durationField("interval", &w.Interval, minInterval, maxTime),
		sizeField("size", &w.Size, 1),
		durationField("compute", &w.Compute, 0, maxTime),
		durationField("deadline", &w.Deadline, time.Millisecond, maxTime),
		sizeField("result_size", &w.ResultSize, 0),
		newField("command", &w.Command, key.command, words),
	}
}

// field ties a key to its place in a Scenario.
type field struct {
	name string
	load func(key)
	save func() *yaml.Node
}

// fields are members of one mapping, in the order in which they are saved.
type fields []field

func (all fields) load(parent key) {
	for _, f := range all {
		f.load(parent.at(f.name))
	}
}

func (all fields) save() (entries []*yaml.Node) {
	for _, f := range all {
		entries = append(entries, entry(f.name, f.save())...)
	}
	return entries
}

// section is a mapping of fields. Its style is block or inline.
func section(name string, style func(...[]*yaml.Node) *yaml.Node, members ...field) field {
	return field{name, fields(members).load, func() *yaml.Node { return style(fields(members).save()) }}
}

func newField[T any](name string, value *T, load func(key) T, save func(T) *yaml.Node) field {
	return field{name, func(k key) { *value = load(k) }, func() *yaml.Node { return save(*value) }}
}

func parsedField[T any](name string, value *T, parser func(string) (T, error), save func(T) *yaml.Node) field {
	return newField(name, value, func(k key) T { return parse(k, parser) }, save)
}

// numberField takes its bounds from the schema.
func numberField(name string, value *float64, parser func(string) (float64, error)) field {
	return newField(name, value, func(k key) float64 { return k.number(parser) }, number)
}

func quantityField(name string, value *float64, parser func(string) (float64, error), low, high float64, unit string) field {
	return newField(name, value, func(k key) float64 { return within(k, parser, low, high, withUnit(unit)) }, quantity(unit))
}

func durationField(name string, value *time.Duration, low, high time.Duration) field {
	return newField(name, value, func(k key) time.Duration { return k.duration(low, high) }, duration)
}

func sizeField(name string, value *units.Bytes, low units.Bytes) field {
	return newField(name, value, func(k key) units.Bytes { return k.size(low) }, printed)
}

func rateField(name string, value *units.Rate) field {
	return newField(name, value, func(k key) units.Rate { return within(k, units.ParseRate, minRate, maxRate, units.Rate.String) }, printed)
}

func parseSeed(text string) (int64, error) {
	seed, err := strconv.ParseUint(strings.ReplaceAll(strings.TrimSuffix(text, ".0"), "_", ""), 10, 63)
	if err != nil {
		return 0, fmt.Errorf("%s is not a whole number from 0 to 2^63-1", textfile.Excerpt(text))
	}
	return int64(seed), nil
}

func parseKernelName(text string) (string, error) {
	name := strings.ToLower(text)
	if len(name) > 15 || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789_-") != "" {
		return "", errors.New("expected the kernel's name for an algorithm, such as cubic, reno or bbr")
	}
	return name, nil
}
