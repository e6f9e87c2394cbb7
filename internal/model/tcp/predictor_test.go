package tcp

import (
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// oneSecond is the payload that a link of 100 Mbit/s carries in a second.
const oneSecond = 12_500_000 * 1448 / 1514

func hop(from, to int, delay time.Duration) Hop {
	return Hop{from, to, 100 * units.Mbps, delay}
}

func expect(t *testing.T, model *Predictor, id uint64, want time.Duration) {
	t.Helper()
	got, ok := model.Transfer(id)
	if !ok || (got-want).Abs() > 100*time.Microsecond {
		t.Errorf("transfer %d: %v, %v; want %v", id, got, ok, want)
	}
}

func TestFlowsShareALinkInOneDirection(t *testing.T) {
	model := NewPredictor()
	model.Begin(1, 0, 2*oneSecond, []Hop{hop(0, 1, 0), hop(1, 2, 0)})
	model.Begin(2, time.Second, 2*oneSecond, []Hop{hop(1, 2, 0)})
	model.Begin(3, time.Second, oneSecond, []Hop{hop(2, 1, 0)})
	expect(t, model, 3, time.Second)
	expect(t, model, 1, 3*time.Second) // alone for 1 s, then at half the rate for 2 s
	expect(t, model, 2, 3*time.Second)
	if _, ok := model.Transfer(1); ok {
		t.Error("a transfer was answered twice")
	}
}

func TestSlowStartTakesRoundTrips(t *testing.T) {
	model := NewPredictor()
	// 10 + 20 + 40 segments go in three rounds, and the last 10 in the fourth.
	model.Begin(1, 0, 80*1448, []Hop{hop(0, 1, 50*time.Millisecond)})
	expect(t, model, 1, 350*time.Millisecond+(100*units.Mbps).TimeFor(10*1514))
}

func TestOrderOfReportsAndOfQuestionsDoesNotMatter(t *testing.T) {
	model := NewPredictor()
	path := []Hop{hop(0, 1, 0)}
	model.Begin(2, 200*time.Millisecond, oneSecond, path)
	model.Begin(1, 0, oneSecond, path)
	expect(t, model, 1, 1800*time.Millisecond)
	model.Begin(3, time.Minute, oneSecond, path)
	expect(t, model, 2, 1800*time.Millisecond)
	expect(t, model, 3, time.Second)
}

func TestForgottenTransferFreesItsLinks(t *testing.T) {
	model := NewPredictor()
	path := []Hop{hop(0, 1, 0)}
	model.Begin(1, 0, 100*oneSecond, path)
	model.Begin(2, 10*time.Second, oneSecond, path)
	model.Forget(1)
	model.Begin(3, 10*time.Second, oneSecond, nil)
	expect(t, model, 2, time.Second)
	for _, id := range []uint64{1, 3} {
		if _, ok := model.Transfer(id); ok {
			t.Errorf("transfer %d has a prediction", id)
		}
	}
}
