// Package orbit places satellites, the Sun and points on the Earth.
//
// Inertial vectors are in the TEME frame that SGP4 defines. Earth-fixed ones
// are that frame turned by mean sidereal time, with UTC standing in for UT1
// and no polar motion.
package orbit

import (
	"math"
	"time"
)

// Elements are the mean elements of a TLE or an OMM.
type Elements struct {
	Epoch          time.Time `json:"epoch"`
	InclinationDeg float64   `json:"inclination_deg"`
	RAANDeg        float64   `json:"raan_deg"`
	Eccentricity   float64   `json:"eccentricity"`
	ArgPerigeeDeg  float64   `json:"arg_perigee_deg"`
	MeanAnomalyDeg float64   `json:"mean_anomaly_deg"`
	RevsPerDay     float64   `json:"revs_per_day"` // Kozai mean motion
	BStar          float64   `json:"bstar"`        // drag, per Earth radius
}

// CircularElements describes a circular orbit without drag, at an altitude
// above the equatorial radius.
func CircularElements(epoch time.Time, altitudeKm, inclinationDeg, raanDeg, meanAnomalyDeg float64) Elements {
	radiusKm := EquatorialRadiusKm + altitudeKm
	return Elements{
		Epoch:          epoch,
		InclinationDeg: inclinationDeg,
		RAANDeg:        raanDeg,
		MeanAnomalyDeg: meanAnomalyDeg,
		RevsPerDay:     math.Sqrt(wgs72Mu/(radiusKm*radiusKm*radiusKm)) * secondsPerDay / twoPi,
	}
}

// Period returns the time of one revolution.
func (e Elements) Period() time.Duration {
	return time.Duration(secondsPerDay / e.RevsPerDay * float64(time.Second))
}

// AltitudeKm returns the height of the semi-major axis above the equatorial radius.
func (e Elements) AltitudeKm() float64 {
	motion := e.RevsPerDay * twoPi / secondsPerDay
	return math.Cbrt(wgs72Mu/(motion*motion)) - EquatorialRadiusKm
}

// State is an inertial position in km and a velocity in km/s.
type State struct {
	Position, Velocity Vector
}

// A Propagator gives a satellite's state at a time since the epoch of its
// elements. It is safe for concurrent use.
type Propagator interface {
	At(sinceEpoch time.Duration) (State, error)
	// Position is At without the velocity, which most callers do not need.
	Position(sinceEpoch time.Duration) (Vector, error)
}
