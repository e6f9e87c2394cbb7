package orbit

import (
	"math"
	"time"
)

// The WGS-84 ellipsoid and the Earth's rotation.
const (
	EquatorialRadiusKm = 6378.137
	PolarRadiusKm      = EquatorialRadiusKm * (1 - flattening)
	EarthRadPerSecond  = 7.2921158553e-5

	flattening    = 1 / 298.257223563
	eccentricity2 = flattening * (2 - flattening)
)

// Geodetic is a place on or above WGS-84.
type Geodetic struct{ LatDeg, LonDeg, AltKm float64 }

// Up returns the Earth-fixed unit normal of the ellipsoid.
func (g Geodetic) Up() Vector {
	sinLat, cosLat := math.Sincos(g.LatDeg * Degree)
	sinLon, cosLon := math.Sincos(g.LonDeg * Degree)
	return Vector{cosLat * cosLon, cosLat * sinLon, sinLat}
}

// Fixed returns the Earth-fixed position.
func (g Geodetic) Fixed() Vector {
	up := g.Up()
	normalKm := EquatorialRadiusKm / math.Sqrt(1-eccentricity2*up.Z*up.Z)
	position := up.Scale(normalKm + g.AltKm)
	position.Z -= eccentricity2 * normalKm * up.Z
	return position
}

// GeodeticOf converts an Earth-fixed position by one step of Bowring's method,
// which is good to centimetres in low orbit.
func GeodeticOf(fixed Vector) Geodetic {
	axisKm := math.Sqrt(fixed.X*fixed.X + fixed.Y*fixed.Y)
	sinU, cosU := normalise(fixed.Z, axisKm*(1-flattening))
	sinLat, cosLat := normalise(
		fixed.Z+eccentricity2/(1-eccentricity2)*PolarRadiusKm*cube(sinU),
		axisKm-eccentricity2*EquatorialRadiusKm*cube(cosU))
	return Geodetic{
		LatDeg: math.Atan2(sinLat, cosLat) / Degree,
		LonDeg: math.Atan2(fixed.Y, fixed.X) / Degree,
		AltKm:  axisKm*cosLat + fixed.Z*sinLat - EquatorialRadiusKm*math.Sqrt(1-eccentricity2*sinLat*sinLat),
	}
}

func normalise(y, x float64) (sin, cos float64) {
	length := math.Sqrt(x*x + y*y)
	return y / length, x / length
}

// Look is the direction and distance of a target from a place, without refraction.
type Look struct{ AzimuthDeg, ElevationDeg, RangeKm float64 }

// LookAt returns where an Earth-fixed target stands in the sky of g.
func (g Geodetic) LookAt(target Vector) Look {
	up := g.Up()
	sinLon, cosLon := math.Sincos(g.LonDeg * Degree)
	east := Vector{-sinLon, cosLon, 0}
	line := target.Sub(g.Fixed())
	e, n := line.Dot(east), line.Dot(up.Cross(east))
	return Look{
		AzimuthDeg:   math.Mod(math.Atan2(e, n)/Degree+360, 360),
		ElevationDeg: math.Atan2(line.Dot(up), math.Hypot(e, n)) / Degree,
		RangeKm:      line.Norm(),
	}
}

// Clears reports whether the segment between two positions stays a height
// above a sphere of the equatorial radius.
func Clears(a, b Vector, heightKm float64) bool {
	line := b.Sub(a)
	nearest := a
	if length2 := line.Dot(line); length2 > 0 {
		nearest = a.Add(line.Scale(max(0, min(1, -a.Dot(line)/length2))))
	}
	limitKm := EquatorialRadiusKm + heightKm
	return nearest.Dot(nearest) >= limitKm*limitKm
}

// Rotation is the Earth's orientation at one instant.
type Rotation struct{ sin, cos float64 }

// RotationAt uses Greenwich mean sidereal time (IAU 1982).
func RotationAt(t time.Time) Rotation {
	days := daysSinceJ2000(t)
	centuries := days / 36525
	turns := (67310.54841+centuries*(8640184.812866+centuries*(0.093104-6.2e-6*centuries)))/secondsPerDay + days
	sin, cos := math.Sincos((turns - math.Floor(turns)) * twoPi)
	return Rotation{sin, cos}
}

// Fixed turns an inertial vector into the Earth-fixed frame.
func (r Rotation) Fixed(v Vector) Vector {
	return Vector{r.cos*v.X + r.sin*v.Y, r.cos*v.Y - r.sin*v.X, v.Z}
}

func daysSinceJ2000(t time.Time) float64 {
	const j2000Unix = 946728000
	return (float64(t.Unix()-j2000Unix) + float64(t.Nanosecond())*1e-9) / secondsPerDay
}
