package web

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// tab is a page in headless Chromium.
type tab struct {
	t   testing.TB
	ctx context.Context
}

func openTab(t testing.TB, url string) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(2*time.Minute))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	check(t, chromedp.Do(ctx, chromedp.EmulateViewport(1280, 860)))

	messages, listened := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(listened)
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.IsException() || message.Source == "security" {
				t.Errorf("in the page: %v", message)
			}
		}
	}()
	t.Cleanup(func() { cancel(); <-listened })

	const ready = `document.getElementById("about").textContent !== "" && getComputedStyle(document.body).display === "flex"`
	testenv.Measure(t, func() error {
		err := chromedp.Do(ctx, chromedp.Navigate(url))
		if err == nil {
			_, err = chromedp.Run(ctx, chromedp.Poll[bool](ready, chromedp.WithPollingInterval(100*time.Millisecond)))
		}
		// Chromium drops the requests that are under way when another test changes the host's
		// interfaces. If one was for a script or a style sheet, the page never becomes ready.
		if errors.Is(err, chromedp.ErrPollingTimeout) || err != nil && strings.Contains(err.Error(), "ERR_NETWORK_CHANGED") {
			return testenv.Mistimed("the page did not load: %w", err)
		}
		return err
	})
	return tab{t, ctx}
}

func evaluate[T any](page tab, script string) T {
	page.t.Helper()
	value, err := chromedp.Run(page.ctx, chromedp.Evaluate[T](script))
	check(page.t, err)
	return value
}

func (page tab) await(id, text string) {
	page.t.Helper()
	testenv.Eventually(page.t, fmt.Sprintf("%q in #%s", text, id), func() bool {
		return strings.Contains(evaluate[string](page, fmt.Sprintf("document.getElementById(%q).textContent", id)), text)
	})
}

// screen returns where a place is on the whole map: in the canvas, and in the window.
func (page tab) screen(lonDeg, latDeg float64) (x, y, windowY float64) {
	box := evaluate[[3]float64](page, `(r => [r.width, r.height, r.top])(document.getElementById("map").getBoundingClientRect())`)
	scale := min(box[0]/360, box[1]/180)
	x, y = box[0]/2+lonDeg*scale, box[1]/2-latDeg*scale
	return x, y, y + box[2]
}

func (page tab) colour(lonDeg, latDeg float64) [3]int {
	x, y, _ := page.screen(lonDeg, latDeg)
	return evaluate[[3]int](page, fmt.Sprintf(`[...document.getElementById("map").getContext("2d").getImageData(%d, %d, 1, 1).data.slice(0, 3)]`, int(x), int(y)))
}

func TestPageInChromium(t *testing.T) {
	run := newFakeRun(t)
	server := httptest.NewServer(Handler(run, nil))
	defer server.Close()
	page := openTab(t, server.URL)
	page.await("about", "1584 satellites")
	page.await("charts", "late 2")
	page.await("fidelity", "faithful so far")

	// No satellite of this shell flies over these places. It is December, so the north is dark.
	testenv.Eventually(t, "day, night and land", func() bool {
		daySea, nightSea, dayLand, nightLand := page.colour(100, -61), page.colour(0, 85), page.colour(100, -80), page.colour(-42, 74)
		return daySea[2] > nightSea[2]+20 && dayLand[0] > daySea[0]+20 && nightLand[0] > nightSea[0]+5
	})
	seen := map[bool]bool{}
	for _, node := range run.constellation.Planes[0] {
		place, sunlit := run.live.Snapshot.Place(node), run.live.Snapshot.Sunlit(node)
		if colour := page.colour(place.LonDeg, place.LatDeg); colour[0] > 220 && sunlit || colour[2] > 220 && !sunlit {
			seen[sunlit] = true
		}
	}
	if len(seen) != 2 {
		t.Errorf("satellites are not drawn warm in sunlight and cold in eclipse: %v", seen)
	}

	x, _, y := page.screen(115.86, -31.95)
	check(t, chromedp.Do(page.ctx, chromedp.MouseClickXY(x, y)))
	page.await("facts", "31.95° S, 115.86° E")

	evaluate[bool](page, `document.getElementById("query").value = "SAT-0-0", document.getElementById("find").requestSubmit(), true`)
	page.await("facts", "Open tasks: 4")
	testenv.Eventually(t, "the load of a link", func() bool {
		run.advance(time.Second)
		return strings.Contains(evaluate[string](page, `document.getElementById("facts").textContent`), "% of 1 Gbit/s")
	})

	const hostile = "<b>slow</b>"
	run.mu.Lock()
	run.live.Fidelity = record.Fidelity{Flaws: []record.Flaw{{Cause: hostile, Advice: "dilate"}}}
	run.mu.Unlock()
	page.await("flaws", hostile)

	if foreign := evaluate[[]string](page, `performance.getEntriesByType("resource").map(r => r.name).filter(url => !url.startsWith(location.origin))`); len(foreign) > 0 {
		t.Errorf("the page is not offline: %v", foreign)
	}
	server.Close()
	page.await("state", "no answer")
}

// BenchmarkRedraw1584 is the cost of a full redraw, as in a drag, with no GPU.
func BenchmarkRedraw1584(b *testing.B) {
	server := httptest.NewServer(Handler(newFakeRun(b), nil))
	defer server.Close()
	page := openTab(b, server.URL)
	const redraw = `document.getElementById("idle").dispatchEvent(new Event("change")), new Promise(requestAnimationFrame)`
	for b.Loop() {
		_, err := chromedp.Run(page.ctx, chromedp.Evaluate[float64](redraw, chromedp.EvalAwaitPromise))
		check(b, err)
	}
}
