//go:build linux

package agent

import "sync"

// workQueue runs jobs first in, first out, up to width at once. An empty one has no goroutine.
type workQueue struct {
	owner *sync.WaitGroup
	width int

	mu      sync.Mutex
	jobs    []func()
	runners int
}

func (q *workQueue) add(job func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.jobs = append(q.jobs, job)
	if q.runners < q.width {
		q.runners++
		q.owner.Go(q.run)
	}
}

func (q *workQueue) run() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.jobs) > 0 {
		job := q.jobs[0]
		q.jobs[0], q.jobs = nil, q.jobs[1:]
		q.mu.Unlock()
		job()
		q.mu.Lock()
	}
	q.runners--
}
