package orbit

import "time"

// Circular propagates an ideal circular orbit. It drifts at SGP4's secular
// rates but has none of its periodic terms, so the altitude is the stated one
// and a position costs a fraction of SGP4's.
type Circular struct {
	radiusKm, sinI, cosI float64
	node0, nodeRate      float64 // rad, rad/s
	angle0, angleRate    float64 // argument of latitude
}

// NewCircular takes elements from CircularElements.
func NewCircular(e Elements) (*Circular, error) {
	s, err := NewSGP4(e)
	if err != nil {
		return nil, err
	}
	return &Circular{
		radiusKm: EquatorialRadiusKm + e.AltitudeKm(), sinI: s.sinI, cosI: s.cosI,
		node0: s.node0, nodeRate: s.nodeDot / 60,
		angle0: s.m0 + s.perigee0, angleRate: (s.mDot + s.perigeeDot) / 60,
	}, nil
}

// At never fails.
func (c *Circular) At(sinceEpoch time.Duration) (State, error) {
	seconds := float64(sinceEpoch) * 1e-9
	up, ahead := orbitAxes(c.angle0+c.angleRate*seconds, c.node0+c.nodeRate*seconds, c.sinI, c.cosI)
	drift := Vector{-up.Y, up.X, 0}.Scale(c.nodeRate)
	return State{
		Position: up.Scale(c.radiusKm),
		Velocity: ahead.Scale(c.angleRate).Add(drift).Scale(c.radiusKm),
	}, nil
}

// Position never fails.
func (c *Circular) Position(sinceEpoch time.Duration) (Vector, error) {
	seconds := float64(sinceEpoch) * 1e-9
	up, _ := orbitAxes(c.angle0+c.angleRate*seconds, c.node0+c.nodeRate*seconds, c.sinI, c.cosI)
	return up.Scale(c.radiusKm), nil
}
