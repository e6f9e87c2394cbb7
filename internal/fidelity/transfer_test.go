package fidelity

import (
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

func TestOnlyAnUnexplainedSlowTransferGetsANote(t *testing.T) {
	ms := func(n time.Duration) record.Time { return record.At(n * time.Millisecond) }
	for name, c := range map[string]struct {
		task record.Task
		want string
	}{
		"slow":            {record.Task{Transfer: ms(5300), PredictedTransfer: ms(920)}, "slow transfer: 5.8 times the prediction"},
		"near":            {record.Task{Transfer: ms(1300), PredictedTransfer: ms(920)}, ""},
		"short":           {record.Task{Transfer: ms(20), PredictedTransfer: ms(5)}, ""},
		"resumed":         {record.Task{Transfer: ms(5300), PredictedTransfer: ms(920), Retries: 1}, ""},
		"no prediction":   {record.Task{Transfer: ms(5300)}, ""},
		"still under way": {record.Task{PredictedTransfer: ms(920)}, ""},
	} {
		if got := SlowTransfer(c.task); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
