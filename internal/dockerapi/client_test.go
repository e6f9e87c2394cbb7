//go:build linux

package dockerapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/mount"
	"github.com/docker/docker/api/types/swarm"
	"github.com/docker/docker/client"
)

// serve answers a ping with that version and all else with handle, and returns its address.
func serve(t *testing.T, version string, handle http.HandlerFunc) string {
	folder, err := os.MkdirTemp("", "engine") // a test's own folder may be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(folder) })
	listener, err := net.Listen("unix", filepath.Join(folder, "sock"))
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Api-Version", version); r.URL.Path != "/_ping" {
			handle(w, r)
		}
	})}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return "unix://" + listener.Addr().String()
}

func dial(t *testing.T, host string) *Client {
	c, err := Dial(t.Context(), host)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestVersionsAndRefusalsAreThoseOfDockersClient(t *testing.T) {
	for _, c := range []struct{ engine, variable string }{{"1.41", ""}, {"1.100", ""}, {"", ""}, {"1.47", "v1.43"}} {
		host := serve(t, c.engine, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusNotFound)
			fmt.Fprintf(w, `{"message": "nothing at %s\n"}`, r.URL.Path)
		})
		t.Setenv(HostVariable, host)
		t.Setenv(versionVariable, c.variable)
		reference, err := client.NewClientWithOpts(client.WithHostFromEnv(), client.WithVersionFromEnv(), client.WithAPIVersionNegotiation())
		if err != nil {
			t.Fatal(err)
		}
		const image = "lab:5000/my/bird:2?x"
		_, want := reference.ImageInspect(t.Context(), image)
		reference.Close()
		if _, got := dial(t, Host()).ImageID(t.Context(), image); !IsNotFound(got) || got.Error() != want.Error() {
			t.Errorf("%+v: got %v, want %v", c, got, want)
		}
	}
}

// Docker's own types must know every field that is sent, and find the same values in it.
func TestRequestsDecodeAsDockersTypes(t *testing.T) {
	bodies := make(chan []byte, 1)
	c := dial(t, serve(t, "1.47", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		bodies <- body
		fmt.Fprint(w, `{"Id": "new"}`)
	}))
	expect := func(id string, err error, want any) {
		t.Helper()
		if id != "new" || err != nil {
			t.Fatalf("created %q, %v", id, err)
		}
		body, got := <-bodies, reflect.New(reflect.TypeOf(want))
		strict := json.NewDecoder(bytes.NewReader(body))
		strict.DisallowUnknownFields()
		if err := strict.Decode(got.Interface()); err != nil || !reflect.DeepEqual(got.Elem().Interface(), want) {
			t.Errorf("%s does not give the %T that is meant: %v", body, want, err)
		}
	}
	labels, mounts := map[string]string{"a": "b"}, []mount.Mount{{Type: mount.TypeBind, Source: "/a", Target: "/b"}}

	created, err := c.CreateContainer(t.Context(), "name", Container{
		Image: "i", Hostname: "h", User: "u", Env: []string{"e"}, Entrypoint: []string{"p"}, Cmd: []string{"c"}, Labels: labels,
		Healthcheck: Healthcheck{[]string{"NONE"}}, NetworkDisabled: true,
		HostConfig: HostConfig{
			NetworkMode: "none", CapAdd: []string{"KILL"}, CapDrop: []string{"ALL"}, SecurityOpt: []string{"s"},
			Mounts: mounts, AutoRemove: true, NanoCPUs: 1, Memory: 2, MemorySwap: 3,
		},
	})
	expect(created.ID, err, container.CreateRequest{
		Config: &container.Config{
			Image: "i", Hostname: "h", User: "u", Env: []string{"e"}, Entrypoint: []string{"p"}, Cmd: []string{"c"}, Labels: labels,
			Healthcheck: &container.HealthConfig{Test: []string{"NONE"}}, NetworkDisabled: true,
		},
		HostConfig: &container.HostConfig{
			NetworkMode: "none", CapAdd: []string{"KILL"}, CapDrop: []string{"ALL"}, SecurityOpt: []string{"s"},
			Mounts: mounts, AutoRemove: true, Init: new(false), Resources: container.Resources{NanoCPUs: 1, Memory: 2, MemorySwap: 3},
		},
	})

	names := swarm.Annotations{Name: "n", Labels: labels}
	id, err := c.CreateSecret(t.Context(), Annotations(names), []byte("key"))
	expect(id, err, swarm.SecretSpec{Annotations: names, Data: []byte("key")})

	task := TaskSpec{Networks: []Network{{"host"}}, ContainerSpec: TaskContainer{
		Image: "i", Command: []string{"c"}, Env: []string{"e"}, Mounts: mounts, CapabilityAdd: []string{"CAP_KILL"}, StopGracePeriod: time.Second,
		Secrets: []SecretReference{{"id", "n", SecretFile{"f", "1", "2", 0o400}}},
	}}
	task.RestartPolicy.Condition, task.Placement.Constraints, task.ContainerSpec.Privileges.AppArmor.Mode = "none", []string{"x"}, "disabled"
	id, err = c.CreateService(t.Context(), GlobalService{Annotations(names), task})
	expect(id, err, swarm.ServiceSpec{Annotations: names, Mode: swarm.ServiceMode{Global: &swarm.GlobalService{}}, TaskTemplate: swarm.TaskSpec{
		Networks:      []swarm.NetworkAttachmentConfig{{Target: "host"}},
		RestartPolicy: &swarm.RestartPolicy{Condition: swarm.RestartPolicyConditionNone},
		Placement:     &swarm.Placement{Constraints: []string{"x"}},
		ContainerSpec: &swarm.ContainerSpec{
			Image: "i", Command: []string{"c"}, Env: []string{"e"}, Mounts: mounts, CapabilityAdd: []string{"CAP_KILL"}, StopGracePeriod: new(time.Second),
			Secrets:    []*swarm.SecretReference{{SecretID: "id", SecretName: "n", File: &swarm.SecretReferenceFileTarget{Name: "f", UID: "1", GID: "2", Mode: 0o400}}},
			Privileges: &swarm.Privileges{AppArmor: &swarm.AppArmorOpts{Mode: swarm.AppArmorModeDisabled}},
		},
	}})
}

func TestFailuresAreToldApart(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	host := serve(t, "1.41", func(w http.ResponseWriter, r *http.Request) {
		switch strings.TrimPrefix(r.URL.Path, "/v1.41") {
		case "/images/create":
			fmt.Fprint(w, `{"status": "Importing"} {"errorDetail": {"message": "no space left"}}`)
		case "/info":
			panic(http.ErrAbortHandler)
		case "/nodes":
			http.Error(w, "not a manager", http.StatusServiceUnavailable)
		default:
			cancel()
			<-r.Context().Done()
		}
	})
	c := dial(t, host)
	if err := c.ImportImage(ctx, "tag", strings.NewReader("tar"), nil); err == nil || err.Error() != "no space left" {
		t.Errorf("an import that fails midway: %v", err)
	}
	if _, err := c.Info(ctx); !errors.Is(err, ErrUnreachable) || Status(err) != 0 {
		t.Errorf("an engine that hangs up: %v", err)
	}
	if _, err := c.Nodes(ctx); Status(err) != http.StatusServiceUnavailable || !strings.HasSuffix(err.Error(), ": not a manager") {
		t.Errorf("a refusal in plain text: %v", err)
	}
	if err := c.StartContainer(ctx, "slow"); !errors.Is(err, context.Canceled) || errors.Is(err, ErrUnreachable) {
		t.Errorf("a request that is given up: %v", err)
	}
	if _, err := Dial(t.Context(), host+".absent"); !errors.Is(err, ErrUnreachable) {
		t.Errorf("no socket: %v", err)
	}
}
