package onboard

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Forecast is what a satellite is told about the time ahead. It must start no
// later than the time up to which its holder has advanced, and be replaced
// before less than an orbital period of it is left.
type Forecast struct {
	Sunlight phoenix.Spans
	Contacts phoenix.Contacts
	Radio    phoenix.Spans // when the GSL draws power
}

// Meter is a battery that follows a forecast. It integrates exactly, so the
// result does not depend on how often it is advanced.
type Meter struct {
	power    phoenix.Power
	battery  phoenix.Battery
	forecast Forecast
	now      time.Duration

	// The forecast's state at now, which holds until steady.
	inSun, radioOn bool
	steady         time.Duration

	lowest        phoenix.Joules
	sunlit, empty time.Duration
}

// NewMeter returns a battery that holds charge at the time start.
func NewMeter(power phoenix.Power, charge phoenix.Joules, start time.Duration) *Meter {
	return &Meter{
		power:   power,
		battery: phoenix.Battery{Capacity: power.Capacity, Charge: charge},
		now:     start,
		steady:  start,
		lowest:  charge,
	}
}

// SetForecast replaces the forecast.
func (m *Meter) SetForecast(forecast Forecast) { m.forecast, m.steady = forecast, m.now }

// Advance moves on to a time, with the processor on or off throughout. An
// earlier time changes nothing.
func (m *Meter) Advance(to time.Duration, computing bool) {
	for m.now < to {
		if m.now >= m.steady {
			var sunUntil, radioUntil time.Duration
			m.inSun, sunUntil = phase(m.forecast.Sunlight, m.now)
			m.radioOn, radioUntil = phase(m.forecast.Radio, m.now)
			m.steady = min(sunUntil, radioUntil)
		}
		d := min(to, m.steady) - m.now
		m.empty += m.battery.Apply(m.power.Net(m.inSun, m.radioOn, computing), d)
		m.lowest = min(m.lowest, m.battery.Charge)
		if m.inSun {
			m.sunlit += d
		}
		m.now += d
	}
}

// phase returns whether t is inside a span, and when that changes.
func phase(spans phoenix.Spans, t time.Duration) (inside bool, until time.Duration) {
	next := spans.Next(t)
	if next.From == t {
		return true, next.To
	}
	return false, next.From
}

// Charge returns the energy in the battery.
func (m *Meter) Charge() phoenix.Joules { return m.battery.Charge }

// Report returns the battery's state, without Node and Queue.
func (m *Meter) Report() record.Battery {
	deepest := phoenix.Battery{Capacity: m.battery.Capacity, Charge: m.lowest}
	return record.Battery{
		At:         m.now,
		DoDPct:     100 * m.battery.DoD(),
		PeakDoDPct: 100 * deepest.DoD(),
		Sunlit:     m.sunlit,
		Empty:      m.empty,
	}
}
