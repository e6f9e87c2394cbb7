package orbit

import (
	"errors"
	"fmt"
	"math"
	"time"
)

// Near-Earth SGP4 as Spacetrack Report No. 3 (Hoots and Roehrich, 1980) defines
// it, with the corrections of Vallado et al., AIAA 2006-6753. Names follow the
// report's symbols. Lengths are in Earth radii and times in minutes.

// Element sets are fitted with the WGS-72 constants, so they must be read with them.
const (
	wgs72RadiusKm = 6378.135
	wgs72Mu       = 398600.8 // km³/s²
	j2            = 0.001082616
	j3            = -0.00000253881
	j4            = -0.00000165597
	ke            = 0.07436691613317342 // √µ, in Earth radii^1.5 a minute

	deepSpaceMinutes = 225
)

// The reasons why elements give no position.
var (
	ErrDeepSpace = errors.New("deep-space orbit: only periods under 225 minutes are supported")
	ErrDecayed   = errors.New("the orbit has decayed")
	ErrElements  = errors.New("the elements describe no orbit")
)

// SGP4 propagates one near-Earth element set.
type SGP4 struct {
	e0, perigee0, node0, m0, bstar float64
	n0, a0                         float64 // n″, a″: with the Kozai correction undone
	cosI, sinI, i0                 float64

	mDot, perigeeDot, nodeDot float64 // secular effect of gravity

	c1, c4, c5, d2, d3, d4      float64 // drag
	eta, cubeAtEpoch, sinM0     float64
	perigeeDrag, mDrag          float64
	nodeDrag, t2, t3, t4, t5    float64
	lowPerigee                  bool    // below 220 km the higher drag terms are dropped
	longitudeJ3, eccentricityJ3 float64 // long-period terms
}

// NewSGP4 prepares elements for propagation. Its errors wrap ErrElements or ErrDeepSpace.
func NewSGP4(e Elements) (*SGP4, error) {
	sum := e.InclinationDeg + e.RAANDeg + e.Eccentricity + e.ArgPerigeeDeg + e.MeanAnomalyDeg + e.RevsPerDay + e.BStar
	switch {
	case math.IsNaN(sum) || math.IsInf(sum, 0):
		return nil, fmt.Errorf("%w: a value is not a finite number", ErrElements)
	case e.RevsPerDay <= 0:
		return nil, fmt.Errorf("%w: mean motion %g is not positive", ErrElements, e.RevsPerDay)
	case e.Eccentricity < 0 || e.Eccentricity >= 1:
		return nil, fmt.Errorf("%w: eccentricity %g is outside 0 to 1", ErrElements, e.Eccentricity)
	case e.InclinationDeg < 0 || e.InclinationDeg > 180:
		return nil, fmt.Errorf("%w: inclination %g is outside 0 to 180", ErrElements, e.InclinationDeg)
	}
	s := &SGP4{
		e0: e.Eccentricity, i0: e.InclinationDeg * Degree, bstar: e.BStar,
		perigee0: e.ArgPerigeeDeg * Degree, node0: e.RAANDeg * Degree, m0: e.MeanAnomalyDeg * Degree,
	}
	s.sinI, s.cosI = math.Sincos(s.i0)
	s.undoKozai(e.RevsPerDay * twoPi / 1440)
	if !(s.n0 > 0) {
		return nil, fmt.Errorf("%w: the perigee is deep inside the Earth", ErrElements)
	}
	if minutes := twoPi / s.n0; minutes >= deepSpaceMinutes {
		return nil, fmt.Errorf("%w, and this one takes %.0f", ErrDeepSpace, minutes)
	}
	s.initDrag()
	s.initGravity()
	return s, nil
}

func (s *SGP4) undoKozai(n float64) {
	beta2 := 1 - s.e0*s.e0
	k := 0.75 * j2 * (3*s.cosI*s.cosI - 1) / (beta2 * math.Sqrt(beta2))
	a1 := math.Pow(ke/n, 2.0/3)
	delta1 := k / (a1 * a1)
	a := a1 * (1 - delta1/3 - delta1*delta1 - 134.0/81*delta1*delta1*delta1)
	s.n0 = n / (1 + k/(a*a))
	s.a0 = math.Pow(ke/s.n0, 2.0/3)
}

func (s *SGP4) initDrag() {
	a, e, theta2 := s.a0, s.e0, s.cosI*s.cosI
	beta2 := 1 - e*e
	perigeeKm := (a*(1-e) - 1) * wgs72RadiusKm
	s.lowPerigee = perigeeKm < 220

	densityKm := min(78, max(20, perigeeKm-78))
	density := 1 + densityKm/wgs72RadiusKm // s
	xi := 1 / (a - density)
	s.eta = a * e * xi
	eta2, eEta := s.eta*s.eta, e*s.eta
	psi2 := math.Abs(1 - eta2)
	q := math.Pow((120-densityKm)/wgs72RadiusKm*xi, 4) // (q₀ − s)⁴ ξ⁴
	qPsi := q / math.Pow(psi2, 3.5)

	c2 := qPsi * s.n0 * (a*(1+1.5*eta2+eEta*(4+eta2)) +
		0.375*j2*xi/psi2*(3*theta2-1)*(8+3*eta2*(8+eta2)))
	s.c1 = s.bstar * c2
	s.c4 = 2 * s.n0 * qPsi * a * beta2 * (s.eta*(2+0.5*eta2) + e*(0.5+2*eta2) -
		j2*xi/(a*psi2)*(-3*(3*theta2-1)*(1-2*eEta+eta2*(1.5-0.5*eEta))+
			0.75*(1-theta2)*(2*eta2-eEta*(1+eta2))*math.Cos(2*s.perigee0)))
	s.c5 = 2 * qPsi * a * beta2 * (1 + 2.75*(eta2+eEta) + eEta*eta2)
	if e > 1e-4 { // both terms divide by the eccentricity
		c3 := -2 * q * xi * j3 / j2 * s.n0 * s.sinI / e
		s.perigeeDrag = s.bstar * c3 * math.Cos(s.perigee0)
		s.mDrag = -2.0 / 3 * q * s.bstar / eEta
	}
	s.cubeAtEpoch = cube(1 + s.eta*math.Cos(s.m0))
	s.sinM0 = math.Sin(s.m0)

	c1 := s.c1
	s.d2 = 4 * a * xi * c1 * c1
	s.d3 = 4.0 / 3 * a * xi * xi * (17*a + density) * cube(c1)
	s.d4 = 2.0 / 3 * a * a * cube(xi) * (221*a + 31*density) * cube(c1) * c1
	s.t2 = 1.5 * c1
	s.t3 = s.d2 + 2*c1*c1
	s.t4 = 0.25 * (3*s.d3 + c1*(12*s.d2+10*c1*c1))
	s.t5 = 0.2 * (3*s.d4 + 12*c1*s.d3 + 6*s.d2*s.d2 + 15*c1*c1*(2*s.d2+c1*c1))
}

func (s *SGP4) initGravity() {
	theta2 := s.cosI * s.cosI
	theta4 := theta2 * theta2
	beta2 := 1 - s.e0*s.e0
	beta := math.Sqrt(beta2)
	p2 := s.a0 * s.a0 * beta2 * beta2
	first := 1.5 * j2 * s.n0 / p2
	second := 0.5 * first * j2 / p2
	fourth := -0.46875 * j4 * s.n0 / (p2 * p2)

	s.mDot = s.n0 + 0.5*first*beta*(3*theta2-1) + 0.0625*second*beta*(13-78*theta2+137*theta4)
	s.perigeeDot = -0.5*first*(1-5*theta2) + 0.0625*second*(7-114*theta2+395*theta4) + fourth*(3-36*theta2+49*theta4)
	s.nodeDot = (-first + 0.5*second*(4-19*theta2) + 2*fourth*(3-7*theta2)) * s.cosI
	s.nodeDrag = -3.5 * beta2 * first * s.cosI * s.c1

	// The floor avoids a division by zero at an inclination of 180°.
	s.longitudeJ3 = -0.25 * j3 / j2 * s.sinI * (3 + 5*s.cosI) / max(1+s.cosI, 1.5e-12)
	s.eccentricityJ3 = -0.5 * j3 / j2 * s.sinI
}

func cube(x float64) float64 { return x * x * x }

// mean holds the elements after secular gravity and drag.
type mean struct{ a, e, perigee, node, m float64 }

func (s *SGP4) secular(t float64) (mean, error) {
	m := s.m0 + s.mDot*t
	perigee := s.perigee0 + s.perigeeDot*t
	shrink := 1 - s.c1*t
	eLoss := s.bstar * s.c4 * t
	lead := s.t2 * t * t
	if !s.lowPerigee {
		shift := s.perigeeDrag*t + s.mDrag*(cube(1+s.eta*math.Cos(m))-s.cubeAtEpoch)
		m += shift
		perigee -= shift
		shrink -= t * t * (s.d2 + t*(s.d3+t*s.d4))
		eLoss += s.bstar * s.c5 * (math.Sin(m) - s.sinM0)
		lead += t * t * t * (s.t3 + t*(s.t4+t*s.t5))
	}
	e := s.e0 - eLoss
	// Long after re-entry shrink turns negative, and its square would lift
	// the satellite back into orbit.
	if shrink <= 0 || e >= 1 || e < -0.001 {
		return mean{}, ErrDecayed
	}
	return mean{
		a: s.a0 * shrink * shrink, e: max(e, 1e-6), perigee: perigee,
		node: s.node0 + s.nodeDot*t + s.nodeDrag*t*t, m: m + s.n0*lead,
	}, nil
}

// Position implements Propagator.
func (s *SGP4) Position(sinceEpoch time.Duration) (Vector, error) {
	state, err := s.At(sinceEpoch)
	return state.Position, err
}

// At returns the state, or ErrDecayed once drag has ended the orbit.
func (s *SGP4) At(sinceEpoch time.Duration) (State, error) {
	el, err := s.secular(sinceEpoch.Minutes())
	if err != nil {
		return State{}, err
	}
	a := el.a

	// Long-period terms.
	sinPerigee, cosPerigee := math.Sincos(el.perigee)
	overP := 1 / (a * (1 - el.e*el.e))
	axN := el.e * cosPerigee
	ayN := el.e*sinPerigee + overP*s.eccentricityJ3
	sinE, cosE := solveKepler(el.m+el.perigee+overP*s.longitudeJ3*axN, axN, ayN)

	eCosE, eSinE := axN*cosE+ayN*sinE, axN*sinE-ayN*cosE
	eL2 := axN*axN + ayN*ayN
	p := a * (1 - eL2)
	if p <= 0 {
		return State{}, ErrDecayed
	}
	r := a * (1 - eCosE)
	betaL := math.Sqrt(1 - eL2)
	sinU := a / r * (sinE - ayN - axN*eSinE/(1+betaL))
	cosU := a / r * (cosE - axN + ayN*eSinE/(1+betaL))
	sin2U, cos2U := 2*sinU*cosU, 1-2*sinU*sinU

	// Short-period terms.
	theta2 := s.cosI * s.cosI
	k1 := 0.5 * j2 / p
	k2 := k1 / p
	n := 1 / (a * math.Sqrt(a))
	radius := r*(1-1.5*k2*betaL*(3*theta2-1)) + 0.5*k1*(1-theta2)*cos2U
	if !(radius >= 1) {
		return State{}, ErrDecayed
	}
	radial := math.Sqrt(a)*eSinE/r - n*k1*(1-theta2)*sin2U
	along := math.Sqrt(p)/r + n*k1*((1-theta2)*cos2U+1.5*(3*theta2-1))
	sinI, cosI := math.Sincos(s.i0 + 1.5*k2*s.cosI*s.sinI*cos2U)
	up, ahead := orbitAxes(math.Atan2(sinU, cosU)-0.25*k2*(7*theta2-1)*sin2U, el.node+1.5*k2*s.cosI*sin2U, sinI, cosI)
	return State{
		Position: up.Scale(radius * wgs72RadiusKm),
		Velocity: up.Scale(radial).Add(ahead.Scale(along)).Scale(wgs72RadiusKm * ke / 60),
	}, nil
}

// solveKepler returns the sine and cosine of E + ω.
func solveKepler(u, axN, ayN float64) (sinE, cosE float64) {
	u -= twoPi * math.Floor(u/twoPi)
	angle := u
	for range 10 {
		sinE, cosE = math.Sincos(angle)
		step := (u - ayN*cosE + axN*sinE - angle) / (1 - axN*cosE - ayN*sinE)
		if math.Abs(step) < 1e-12 {
			break
		}
		angle += max(-0.95, min(0.95, step))
	}
	return sinE, cosE
}

// orbitAxes returns the radial and along-track unit vectors at an argument of latitude.
func orbitAxes(argLatitude, node, sinI, cosI float64) (up, ahead Vector) {
	sinU, cosU := math.Sincos(argLatitude)
	sinNode, cosNode := math.Sincos(node)
	toNode := Vector{cosNode, sinNode, 0}
	toApex := Vector{-sinNode * cosI, cosNode * cosI, sinI}
	return toNode.Scale(cosU).Add(toApex.Scale(sinU)), toApex.Scale(cosU).Sub(toNode.Scale(sinU))
}

// MeanAngles returns the right ascension of the node and the mean argument of
// latitude, from 0 to 360. They compare satellites whose epochs differ.
func (s *SGP4) MeanAngles(sinceEpoch time.Duration) (raanDeg, argLatitudeDeg float64, err error) {
	el, err := s.secular(sinceEpoch.Minutes())
	wrap := func(angle float64) float64 { return (angle - twoPi*math.Floor(angle/twoPi)) / Degree }
	return wrap(el.node), wrap(el.m + el.perigee), err
}
