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
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/output/web"
	"github.com/phoenix-testbed/testbed/internal/run/api"
)

// servers are the control socket and the web listener.
type servers struct {
	control, web net.Listener
	url          string
	api          *http.Server
	stopWeb      context.CancelFunc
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

// serve answers on the control socket from bring-up on, so that down can end that too.
func (r *Run) serve() {
	s := &r.servers
	s.api = &http.Server{Handler: api.Handler(caller{r, fromAPI}), ReadHeaderTimeout: time.Minute}
	s.serving.Go(func() { _ = s.api.Serve(s.control) }) // it returns when closed
}

// serveWeb shows the run, once there is one to show.
func (r *Run) serveWeb() {
	s := &r.servers
	if s.web == nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.stopWeb = cancel
	handler := web.Handler(mapSource{r}, api.ReadOnlyHandler(caller{r, fromWeb}))
	s.serving.Go(func() {
		if err := web.Serve(ctx, s.web, handler); err != nil {
			r.warn(fmt.Sprint("the map is no longer served: ", err))
		}
	})
}

func (s *servers) close() {
	if s.stopWeb != nil {
		s.stopWeb()
	}
	if s.api != nil {
		// Let the last answers, such as the rows of inject --wait, go out.
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		if s.api.Shutdown(ctx) != nil {
			s.api.Close()
		}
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

func (s mapSource) Traffic(ctx context.Context) ([]web.Traffic, error) {
	r := s.run
	if err := r.enter(); err != nil {
		return nil, err
	}
	defer r.actions.Done()
	links, err := r.traffic(ctx, nil)
	var traffic []web.Traffic
	for _, link := range links {
		traffic = append(traffic, web.Traffic(link))
	}
	return traffic, err
}
