package textfile

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

// The patterns are compiled on first use, to keep the start of the program fast.
var (
	clockPattern = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^(.*?)(?:t|,? +(?:at )?|_)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)? ?(?:z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?(?: utc)?$`)
	})
	compactPattern = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(\d{8})t(\d\d)(\d\d)(\d\d)`) })
	datePattern    = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(\d\d?)[/-](\d\d?)[/-](\d{4})$`) })
	wordsPattern   = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(\d)(?:st|nd|rd|th)\b|,`)
	})
)

// ParseTime reads a date, with or without a time of day, and returns it in UTC.
// A time with no zone is UTC. It refuses 01/02/2024, which has two readings.
func ParseTime(text string) (time.Time, error) {
	plain := strings.ToLower(strings.Join(strings.Fields(text), " "))
	plain = compactPattern().ReplaceAllString(plain, "${1}t$2:$3:$4")
	dateText, sinceMidnight, valid := plain, time.Duration(0), true
	if parts := clockPattern().FindStringSubmatch(plain); parts != nil {
		dateText = parts[1]
		sinceMidnight, valid = clock(parts[2:])
	}
	if parts := datePattern().FindStringSubmatch(dateText); parts != nil {
		day, month := number(parts[1]), number(parts[2])
		if day <= 12 && month <= 12 && day != month {
			return time.Time{}, fmt.Errorf("%s may have the day or the month first; write it like 2023-12-22T04:00:00Z", Excerpt(text))
		}
		dateText = fmt.Sprintf("%s-%d-%d", parts[3], min(day, month), max(day, month))
	}
	dateText = wordsPattern().ReplaceAllString(dateText, "$1")
	for _, layout := range [...]string{
		"2006-1-2", "2006/1/2", "2006.1.2", "20060102", "2006-002", "2.1.2006", "2. 1. 2006",
		"2 Jan 2006", "2 January 2006", "2-Jan-2006", "Jan 2 2006", "January 2 2006", "2006-Jan-2", "2006 Jan 2",
	} {
		if date, err := time.Parse(layout, dateText); err == nil && valid {
			return date.Add(sinceMidnight), nil
		}
	}
	return time.Time{}, fmt.Errorf("%s is not a date and time in a known form; write it like 2023-12-22T04:00:00Z", Excerpt(text))
}

// clock takes hour, minute, second, fraction, am or pm, and the zone's sign, hours and minutes.
func clock(parts []string) (sinceMidnightUTC time.Duration, valid bool) {
	hour, minute, second := number(parts[0]), number(parts[1]), number(parts[2])
	zone := 60*number(parts[6]) + number(parts[7])
	valid = hour < 24 && minute < 60 && second <= 60 && zone <= 14*60
	if half := parts[4]; half != "" {
		valid = valid && hour >= 1 && hour <= 12
		if hour %= 12; half == "pm" {
			hour += 12
		}
	}
	if parts[5] == "-" {
		zone = -zone
	}
	nanoseconds := number((parts[3] + "000000000")[:9])
	return time.Duration(hour*3600+(minute-zone)*60+second)*time.Second + time.Duration(nanoseconds), valid
}

// number reads digits that a pattern has matched. An empty match is 0.
func number(digits string) int {
	value, _ := strconv.Atoi(digits)
	return value
}
