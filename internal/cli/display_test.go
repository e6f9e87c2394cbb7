//go:build linux

package cli

import (
	"strings"
	"testing"
	"time"
)

func TestALongStageSaysWhatIsLeftAtItsPace(t *testing.T) {
	var log strings.Builder
	screen := newDisplay(&log)
	screen.progress("starting nodes", 0, 700)
	screen.stages["starting nodes"].printed = time.Now().Add(-time.Minute)
	screen.stages["starting nodes"].began = time.Now().Add(-time.Hour)
	screen.progress("starting nodes", 200, 700)
	screen.progress("starting nodes", 700, 700)
	if lines := strings.Split(log.String(), "\n"); len(lines) != 3 || !strings.Contains(lines[0], ", about 2h3") || strings.Contains(lines[1], "left") {
		t.Errorf("printed %q", lines)
	}
}
