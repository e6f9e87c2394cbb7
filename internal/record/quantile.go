package record

import (
	"cmp"
	"math"
	"slices"
)

// Quantile returns the smallest value that a share q of the values do not
// exceed, or zero if there are none. It sorts values in place.
func Quantile[T cmp.Ordered](values []T, q float64) (quantile T) {
	if len(values) == 0 {
		return quantile
	}
	slices.Sort(values)
	return values[max(int(math.Ceil(q*float64(len(values))))-1, 0)]
}
