package phoenix

import "time"

// Arrange is Algorithm 3, processing arrangement. It gives each task of a
// queue sorted by deadline its start: in the next sunlight if that keeps every
// deadline, and else as late as the deadlines allow. inSun is the paper's
// flag_sun: every task starts in sunlight and in time.
//
// Under overload a latest start lies in the past. That task starts as soon as
// the processor is free.
func Arrange(now time.Duration, queue []Task, sunlight Spans) (starts []time.Duration, inSun bool) {
	starts = make([]time.Duration, len(queue))
	return starts, arrange(starts, now, queue, sunlight)
}

func arrange(starts []time.Duration, now time.Duration, queue []Task, sunlight Spans) (inSun bool) {
	latest := Never // T_latest
	for k := len(queue) - 1; k >= 0; k-- {
		latest = min(queue[k].Deadline, latest) - queue[k].Compute
		starts[k] = latest
	}
	inSun = true
	earliest := now // T_earliest
	sun := sunlight.Next(now)
	for k := range queue {
		if earliest >= sun.To {
			sun = sunlight.Next(earliest)
		}
		if sunlit := max(sun.From, earliest); sunlit <= starts[k] { // T_sunlit
			starts[k] = sunlit
		} else {
			starts[k] = max(starts[k], earliest)
			inSun = false
		}
		earliest = starts[k] + queue[k].Compute
	}
	return inSun
}

// Next returns the first start of Arrange without working out the others.
func (*offloader) Next(now time.Duration, queue []Task, sunlight Spans) (int, time.Duration) {
	sunlit := sunlight.Next(now).From
	if sunlit == now {
		return 0, now
	}
	latest := Never
	for k := len(queue) - 1; k >= 0 && latest > now; k-- {
		latest = min(queue[k].Deadline, latest) - queue[k].Compute
	}
	return 0, max(min(sunlit, latest), now)
}
