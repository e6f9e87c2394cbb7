package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

func (r *reader) scenario(top key) *Scenario {
	top.at("format").integer()
	s := &Scenario{
		Name:              r.name(top.at("name")),
		Duration:          top.at("duration").duration(minSlot, maxTime),
		Slot:              top.at("slot").duration(minSlot, maxSlot),
		Warmup:            top.at("warmup").duration(0, maxTime),
		Seed:              parse(top.at("seed"), parseSeed),
		Dilation:          top.at("dilation").number(units.ParseNumber),
		PayloadScale:      top.at("payload_scale").number(units.ParseDecimal),
		IPv6:              top.at("ipv6").boolean(),
		PropagationKmPerS: within(top.at("propagation_speed"), units.ParseKmPerS, 3000, 300_000, withUnit("km/s")),
		DelayBackend:      top.at("delay_backend").text(),
		CongestionControl: parse(top.at("congestion_control"), parseKernelName),
		TunedTCP:          top.at("tuned_tcp").boolean(),
		Links:             readLinks(top.at("links")),
		Routing:           top.at("routing").text(),
		Power:             readPower(top.at("power")),
		Scheduler:         top.at("scheduler").text(),
		SchedulerPlace:    r.place(top.at("scheduler").nearest()),
		Dir:               r.dir,
		inputs:            make(map[string]string),
	}
	if s.Slot > 0 && (s.Duration+s.Warmup)/s.Slot > maxSlots {
		top.at("duration").fail("with the warmup this is %d slots, above the limit of %d; shorten the run or lengthen the slot", int64((s.Duration+s.Warmup)/s.Slot), maxSlots)
	}
	s.readConstellation(top.at("constellation").at("shells"), top.at("start"))
	s.Ground = readGround(top.at("ground_stations"))
	s.readWorkloads(top.at("workloads"), top.at("power").at("compute"))
	s.readNodes(top.at("nodes"))
	s.warnOfDaemonAtCenter(top.at("nodes"))
	s.readEvents(top.at("events"))
	if r.sound() {
		s.checkScaledRates(top.at("payload_scale"))
		s.noteBeyondEmulation(top)
	}
	return s
}

func (r *reader) name(k key) string {
	name := k.text()
	if !k.given() {
		base := filepath.Base(r.file.Name)
		return cmp.Or(strings.TrimLeft(strings.TrimSuffix(base, filepath.Ext(base)), "."), "scenario")
	}
	if len(name) > 100 || strings.ContainsAny(name, `/\`) || strings.HasPrefix(name, ".") || strings.ContainsFunc(name, unicode.IsControl) {
		k.fail("%s cannot name a folder; use at most 100 characters, with no slash and no leading point", textfile.Excerpt(name))
	}
	return name
}

// Slug returns the name in lower-case letters, digits and hyphens, as the names
// of containers and sockets must be.
func (s *Scenario) Slug() string { return cmp.Or(sites.Slug(s.Name), "scenario") }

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

func readLinks(k key) Links {
	isl, gsl, ground := k.at("isl"), k.at("gsl"), k.at("ground")
	return Links{
		ISL: ISL{
			Rate:           isl.at("rate").rate(),
			Loss:           parse(isl.at("loss"), units.ParsePercent),
			MaxLatitudeDeg: isl.at("max_latitude").number(sites.ParseDegrees),
			ThroughEarth:   isl.at("through_earth").boolean(),
		},
		GSL: GSL{Rate: gsl.at("rate").rate(), Loss: parse(gsl.at("loss"), units.ParsePercent)},
		Ground: GroundLink{
			Rate:    ground.at("rate").rate(),
			Delay:   ground.at("delay").duration(0, 10*time.Second),
			Transit: ground.at("transit").boolean(),
		},
	}
}

func (s *Scenario) checkScaledRates(k key) {
	slowest := min(s.Links.ISL.Rate, s.Links.GSL.Rate, s.Links.Ground.Rate)
	if left := units.Rate(float64(s.ScaleRate(slowest)) / s.Dilation); left < minRate {
		k.fail("with the dilation this leaves %s of a link of %s; keep at least %s", left, slowest, minRate)
	}
}

func readPower(k key) Power {
	watts := func(name string) float64 { return within(k.at(name), units.ParseWatts, 0, 1e6, withUnit("W")) }
	life := func(name string) float64 { return k.at("life").at(name).number(units.ParseNumber) }
	return Power{
		SolarW: watts("solar"), BasicW: watts("basic"), ISLW: watts("isl"), GSLW: watts("gsl"), ComputeW: watts("compute"),
		BatteryWh: within(k.at("battery"), units.ParseWattHours, 0.001, 1e7, withUnit("Wh")),
		GSLWhen:   k.at("gsl_when").text(),
		Life:      Life{A: life("a"), B: life("b"), C: life("c")},
	}
}
