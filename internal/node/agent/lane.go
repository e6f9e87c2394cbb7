//go:build linux

package agent

import "sync"

// lane runs jobs first in, first out, up to width at once. An empty lane has no goroutine.
type lane struct {
	owner *sync.WaitGroup
	width int

	mu      sync.Mutex
	jobs    []func()
	runners int
}

func (l *lane) add(job func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.jobs = append(l.jobs, job)
	if l.runners < l.width {
		l.runners++
		l.owner.Go(l.run)
	}
}

func (l *lane) run() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.jobs) > 0 {
		job := l.jobs[0]
		l.jobs[0], l.jobs = nil, l.jobs[1:]
		l.mu.Unlock()
		job()
		l.mu.Lock()
	}
	l.runners--
}
