package results

import (
	"math"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

const year = 8766 * time.Hour

// LifeModel gives a battery A · D^−B · exp(C · (1 − D)) cycles at depth D, a fraction.
type LifeModel struct {
	A float64 `json:"a"`
	B float64 `json:"b"`
	C float64 `json:"c"`
}

// Cycles returns the number of cycles that a battery lasts. It is +Inf for a
// battery that is never discharged.
func (m LifeModel) Cycles(dodPct float64) float64 {
	if dodPct <= 0 {
		return math.Inf(1)
	}
	depth := dodPct / 100
	return m.A * math.Pow(depth, -m.B) * math.Exp(m.C*(1-depth))
}

// Satellite is one row of satellites.csv.
type Satellite struct {
	Name        string
	SunlitRatio float64
	PeakDoDPct  float64
	EmptyS      float64
	LifeYears   float64 // at one cycle to PeakDoDPct in each orbit; may be +Inf
}

func satelliteOf(last record.Battery, period time.Duration, model LifeModel) Satellite {
	peak := round(last.PeakDoDPct, 3)
	return Satellite{
		Name:        last.Node,
		SunlitRatio: round(min(last.Sunlit.Seconds()/last.At.Seconds(), 1), 5),
		PeakDoDPct:  peak,
		EmptyS:      seconds(last.Empty),
		LifeYears:   round(model.Cycles(peak)*period.Seconds()/year.Seconds(), 4),
	}
}

func fillSatellites(s *Summary, satellites []Satellite) {
	s.DoD, s.Sunlit, s.Life = DoD{Satellites: len(satellites)}, Sunlit{}, Life{}
	if len(satellites) == 0 {
		return
	}
	s.Sunlit.Min = 1
	lives := make([]float64, 0, len(satellites))
	for _, satellite := range satellites {
		s.DoD.MeanPeakPct += satellite.PeakDoDPct
		s.DoD.MaxPct = max(s.DoD.MaxPct, satellite.PeakDoDPct)
		if satellite.EmptyS > 0 {
			s.DoD.Emptied++
			s.DoD.EmptyS += satellite.EmptyS
		}
		s.Sunlit.Mean += satellite.SunlitRatio
		s.Sunlit.Min = min(s.Sunlit.Min, satellite.SunlitRatio)
		s.Sunlit.Max = max(s.Sunlit.Max, satellite.SunlitRatio)
		lives = append(lives, satellite.LifeYears)
	}
	count := len(satellites)
	s.DoD.MeanPeakPct = round(s.DoD.MeanPeakPct/float64(count), 3)
	s.DoD.EmptyS = round(s.DoD.EmptyS, 6)
	s.Sunlit.Mean = round(s.Sunlit.Mean/float64(count), 5)
	slices.Sort(lives)
	s.Life = Life{MedianYears: finite(lives[(count-1)/2]), MinYears: finite(lives[0])}
}

func finite(value float64) *float64 {
	if math.IsInf(value, 0) {
		return nil
	}
	return &value
}
