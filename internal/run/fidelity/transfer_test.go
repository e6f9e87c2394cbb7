package fidelity

import (
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

func TestOnlyASlowTransferGetsANote(t *testing.T) {
	ms := func(n time.Duration) record.Time { return record.At(n * time.Millisecond) }
	for name, c := range map[string]struct {
		task record.Task
		want string
	}{
		"slow":            {record.Task{Transfer: ms(5300), PredictedTransfer: ms(920)}, "slow transfer: 5.8 times the prediction"},
		"near":            {record.Task{Transfer: ms(1300), PredictedTransfer: ms(920)}, ""},
		"short":           {record.Task{Transfer: ms(20), PredictedTransfer: ms(5)}, ""},
		"no prediction":   {record.Task{Transfer: ms(5300)}, ""},
		"still under way": {record.Task{PredictedTransfer: ms(920)}, ""},
	} {
		if got := SlowTransfer(c.task); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestTheHostIsBlamedForAStallOrWhenTheNetworkGaveNoCause(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		met     Circumstances
		retries int
		host    bool
	}{
		"nothing":                   {host: true},
		"a trickle of traffic":      {met: Circumstances{OtherTraffic: 5 * ms}, host: true},
		"another flow":              {met: Circumstances{OtherTraffic: 400 * ms, Stalled: 150 * ms, LongestStall: 30 * ms}},
		"another flow and a stall":  {met: Circumstances{OtherTraffic: 400 * ms, Stalled: 150 * ms, LongestStall: 150 * ms}, host: true},
		"a full buffer":             {met: Circumstances{Dropped: true}},
		"a stall that filled it":    {met: Circumstances{Dropped: true, Stalled: 150 * ms, LongestStall: 150 * ms}, host: true},
		"loss and a short stall":    {met: Circumstances{Declared: "loss", Stalled: 150 * ms, LongestStall: 150 * ms}},
		"loss and a decisive stall": {met: Circumstances{Declared: "loss", Stalled: 1500 * ms}, host: true},
		"a broken connection":       {retries: 1},
	} {
		task := record.Task{ID: 7, Transfer: record.At(3000 * ms), PredictedTransfer: record.At(1000 * ms), Retries: c.retries}
		if cause, flaw := Blame(task, c.met); cause == "" || (flaw != nil) != c.host {
			t.Errorf("%s: cause %q, flaw %v", name, cause, flaw)
		}
	}
}
