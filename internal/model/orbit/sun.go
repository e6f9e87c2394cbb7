package orbit

import (
	"math"
	"time"
)

// Sun returns the inertial unit vector towards the Sun, by the Astronomical
// Almanac's low-precision formula: 0.01° from 1950 to 2050.
func Sun(t time.Time) Vector {
	days := daysSinceJ2000(t)
	sinG, cosG := math.Sincos((357.528 + 0.9856003*days) * Degree)
	sinLon, cosLon := math.Sincos((280.460 + 0.9856474*days + 1.915*sinG + 0.040*sinG*cosG) * Degree)
	sinTilt, cosTilt := math.Sincos((23.439 - 4e-7*days) * Degree)
	return Vector{cosLon, cosTilt * sinLon, sinTilt * sinLon}
}

// Subsolar returns the point that has the Sun at its zenith.
func Subsolar(t time.Time) Geodetic {
	sun := RotationAt(t).Fixed(Sun(t))
	return Geodetic{LatDeg: math.Asin(sun.Z) / Degree, LonDeg: math.Atan2(sun.Y, sun.X) / Degree}
}

// ShadowMarginKm returns how far a position above the Earth lies outside its
// cylindrical shadow; inside it is negative. It changes no faster than the
// position does, so a search for eclipses can step by it. sun is a unit vector
// in the frame of the position.
func ShadowMarginKm(position, sun Vector) float64 {
	behindKm := min(0, position.Dot(sun))
	return math.Sqrt(max(0, position.Dot(position)-behindKm*behindKm)) - EquatorialRadiusKm
}

// Sunlit reports whether a position above the Earth is outside its shadow.
func Sunlit(position, sun Vector) bool { return ShadowMarginKm(position, sun) >= 0 }
