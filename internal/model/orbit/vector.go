package orbit

import "math"

const (
	twoPi         = 2 * math.Pi
	secondsPerDay = 86400.0

	// Degree is one degree in radians.
	Degree = math.Pi / 180
)

// Vector is a Cartesian vector; positions are in km.
type Vector struct{ X, Y, Z float64 }

// Add returns v + w.
func (v Vector) Add(w Vector) Vector { return Vector{v.X + w.X, v.Y + w.Y, v.Z + w.Z} }

// Sub returns v - w.
func (v Vector) Sub(w Vector) Vector { return Vector{v.X - w.X, v.Y - w.Y, v.Z - w.Z} }

// Scale returns v times k.
func (v Vector) Scale(k float64) Vector { return Vector{v.X * k, v.Y * k, v.Z * k} }

// Dot returns the scalar product.
func (v Vector) Dot(w Vector) float64 { return v.X*w.X + v.Y*w.Y + v.Z*w.Z }

// Cross returns the vector product.
func (v Vector) Cross(w Vector) Vector {
	return Vector{v.Y*w.Z - v.Z*w.Y, v.Z*w.X - v.X*w.Z, v.X*w.Y - v.Y*w.X}
}

// Norm returns the length.
func (v Vector) Norm() float64 { return math.Sqrt(v.Dot(v)) }

// Distance returns the length of v - w.
func (v Vector) Distance(w Vector) float64 { return v.Sub(w).Norm() }
