package phoenix

import "time"

// Watts is a power.
type Watts float64

// Joules is an energy.
type Joules float64

// Over returns the energy of the power kept up for d.
func (w Watts) Over(d time.Duration) Joules {
	return Joules(float64(w) * (float64(d) / float64(time.Second)))
}

// islTerminals is the paper's λ. A terminal draws power whether or not it has a peer.
const islTerminals = 4

// Power is the power system of a satellite.
type Power struct {
	Solar    Watts // P_solar, in sunlight
	Basic    Watts // P_basic
	ISL      Watts // P_ISL, for each of four terminals
	GSL      Watts // P_GSL
	Compute  Watts // P_cp, while a task runs
	Capacity Joules
}

// Net returns the power that flows into the battery; it is negative on discharge.
func (p Power) Net(sunlit, gsl, computing bool) Watts {
	net := -p.Basic - islTerminals*p.ISL
	if sunlit {
		net += p.Solar
	}
	if gsl {
		net -= p.GSL
	}
	if computing {
		net -= p.Compute
	}
	return net
}

// Battery is the state of a battery.
type Battery struct {
	Capacity Joules // B_vol
	Charge   Joules // B
}

// Apply lets a constant net power flow for d. The paper's equation has no
// floor; this battery stops at empty, and Apply returns the time spent there.
func (b *Battery) Apply(net Watts, d time.Duration) (empty time.Duration) {
	charge := b.Charge + net.Over(d)
	if charge < 0 {
		empty = time.Duration(float64(charge) / float64(net) * float64(time.Second))
	}
	b.Charge = min(max(charge, 0), b.Capacity)
	return empty
}

// DoD returns the depth of discharge, from 0 (full) to 1 (empty).
func (b Battery) DoD() float64 { return float64(1 - b.Charge/b.Capacity) }
