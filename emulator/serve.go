//go:build linux

package emulator

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/output/web"
	"github.com/phoenix-testbed/testbed/internal/run/api"
)

// servers are the control socket and the web listener.
type servers struct {
	control, web net.Listener
	url          string
	stop         []context.CancelFunc
	serving      sync.WaitGroup
}

func (r *Run) listen() (err error) {
	if r.servers.control, err = r.dir.Listen(api.Socket); err != nil {
		return err
	}
	if r.options.Web == "" {
		return nil
	}
	if r.servers.web, err = web.Listen(r.options.Web); err != nil {
		return err
	}
	r.servers.url = fmt.Sprintf("http://%s/", r.servers.web.Addr())
	return nil
}

// serveAPI answers on the control socket from bring-up on, so that down can end that too.
func (r *Run) serveAPI() {
	r.serve(r.servers.control, "the control socket", api.Handler(caller{r, fromAPI}))
}

// serveWeb shows the run, once there is one to show.
func (r *Run) serveWeb() {
	if r.servers.web != nil {
		r.serve(r.servers.web, "the map", web.Handler(mapSource{r}, api.ReadOnlyHandler(caller{r, fromWeb})))
	}
}

func (r *Run) serve(listener net.Listener, what string, handler http.Handler) {
	ctx, cancel := context.WithCancel(context.Background())
	r.servers.stop = append(r.servers.stop, cancel)
	r.servers.serving.Go(func() {
		if err := web.Serve(ctx, listener, handler); err != nil {
			r.warn(fmt.Sprint(what, " is no longer served: ", err))
		}
	})
}

func (s *servers) close() {
	for _, stop := range s.stop {
		stop()
	}
	s.serving.Wait()
	for _, listener := range []net.Listener{s.control, s.web} {
		if listener != nil {
			listener.Close()
		}
	}
}

// mapSource is the run as a web.Source.
type mapSource struct{ run *Run }

func (s mapSource) Constellation() *topology.Constellation { return s.run.constellation }

func (s mapSource) Live() web.Live {
	r := s.run
	now := r.now()
	snapshot := r.snapshot(now)
	live := web.Live{
		At: now, Snapshot: snapshot,
		Open: r.tasks.open(now), Summary: r.results.Summary(), Fidelity: r.verdict(),
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	live.State, live.Slot, live.Batteries = r.state, r.slot, slices.Collect(maps.Values(r.batteries))
	return live
}

func (s mapSource) Traffic(ctx context.Context) ([]topology.Traffic, error) {
	r := s.run
	if err := r.enter(); err != nil {
		return nil, err
	}
	defer r.actions.Done()
	return r.traffic(ctx, nil)
}
