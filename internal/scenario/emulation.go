package scenario

import (
	"fmt"
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// The limits of an emulated link, in wall time. A simulation has none of them.
// They are copied from linkshaper, which builds only on Linux; a test in package
// worker keeps the two equal.
const (
	minWallRate   units.Rate = 8
	maxWallRate              = 1000 * units.Gbps
	maxWallDelay             = time.Hour
	maxWallJitter            = 2 * time.Second
)

// WallRate applies Dilation to a rate that ScaleRate has returned. Rounding up
// keeps a slow link from becoming one of rate 0, which has no limit.
func (s *Scenario) WallRate(scaled units.Rate) units.Rate {
	return units.Rate(math.Ceil(float64(scaled) / s.Dilation))
}

func (s *Scenario) checkScaledRates(k key) {
	slowest := min(s.Links.ISL.Rate, s.Links.GSL.Rate, s.Links.Ground.Rate)
	if left := units.Rate(float64(s.ScaleRate(slowest)) / s.Dilation); left < minRate {
		k.fail("with the dilation this leaves %s of a link of %s; keep at least %s", left, slowest, minRate)
	}
}

// CheckRate refuses a rate, as the user wrote it, that no emulated link can have.
func (s *Scenario) CheckRate(rate units.Rate) error {
	wall, given := s.WallRate(s.ScaleRate(rate)), rate.String()
	if wall != rate {
		given = fmt.Sprintf("%s, which dilation and payload_scale make %s,", rate, wall)
	}
	switch {
	case wall < minWallRate:
		least := units.Rate(math.Ceil(math.Ceil(float64(minWallRate)*s.Dilation) / s.PayloadScale))
		return fmt.Errorf("%s is too slow for an emulated link; use at least %s", given, least)
	case wall > maxWallRate:
		most := units.Rate(math.Floor(float64(maxWallRate)*s.Dilation) / s.PayloadScale)
		return fmt.Errorf("%s is too fast for an emulated link; use at most %s", given, most)
	}
	return nil
}

// CheckDelay refuses a delay that no emulated link can have.
func (s *Scenario) CheckDelay(delay time.Duration) error { return s.checkSpan(delay, maxWallDelay) }

// CheckJitter refuses a jitter that no emulated link can have.
func (s *Scenario) CheckJitter(jitter time.Duration) error { return s.checkSpan(jitter, maxWallJitter) }

func (s *Scenario) checkSpan(span, limit time.Duration) error {
	given, most := units.Duration(span), units.Duration(float64(limit)/s.Dilation)
	switch {
	case given <= most:
		return nil
	case s.Dilation == 1:
		return fmt.Errorf("%s is too long for an emulated link; use at most %s", given, most)
	}
	return fmt.Errorf("%s is too long for an emulated link at a dilation of %g; use at most %s, or lower dilation", given, s.Dilation, most)
}

// noteBeyondEmulation fills BeyondEmulation, for the links as they are before any event.
func (s *Scenario) noteBeyondEmulation(top key) {
	note := func(k key, err error) {
		if err != nil {
			s.BeyondEmulation = append(s.BeyondEmulation, k.problem("%v", err))
		}
	}
	links := top.at("links")
	note(links.at("isl").at("rate"), s.CheckRate(s.Links.ISL.Rate))
	if len(s.Ground.Sites) > 0 {
		note(links.at("gsl").at("rate"), s.CheckRate(s.Links.GSL.Rate))
		note(links.at("ground").at("rate"), s.CheckRate(s.Links.Ground.Rate))
		note(links.at("ground").at("delay"), s.CheckDelay(s.Links.Ground.Delay))
	}
	acrossKm := s.diameterKm()
	if leastKmPerS := acrossKm * s.Dilation / maxWallDelay.Seconds(); s.PropagationKmPerS < leastKmPerS {
		note(top.at("propagation_speed"), fmt.Errorf(
			"at a dilation of %g, a link of up to %.0f km would be too long for an emulated delay; use at least %.0fkm/s, or lower dilation",
			s.Dilation, acrossKm, math.Ceil(leastKmPerS)))
	}
}

// diameterKm bounds the length of any link.
func (s *Scenario) diameterKm() float64 {
	radiusKm := 0.0
	for _, shell := range s.Shells {
		for _, plane := range shell.Planes {
			for _, satellite := range plane {
				radiusKm = max(radiusKm, (orbit.EquatorialRadiusKm+satellite.Elements.AltitudeKm())*(1+satellite.Elements.Eccentricity))
			}
		}
	}
	return 2 * radiusKm
}
