//go:build linux

package swarm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// imageNames lists the images that a scenario's nodes name.
func imageNames(sc *scenario.Scenario) (names []string) {
	for _, group := range sc.Nodes {
		if group.Image != "" && !slices.Contains(names, group.Image) {
			names = append(names, group.Image)
		}
	}
	return names
}

// findImages returns the layers of those images that this host's engine has, by name.
// Layers tell images apart where IDs do not: each image store gives another ID.
func findImages(ctx context.Context, names []string) (map[string][]string, error) {
	if len(names) == 0 {
		return nil, nil
	}
	engine, err := container.Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer engine.Close()
	found := map[string][]string{}
	for _, name := range names {
		switch layers, err := engine.ImageLayers(ctx, name); {
		case err == nil:
			found[name] = layers
		case !dockerapi.IsNotFound(err):
			return nil, fmt.Errorf("look for the image %q: %w", name, err)
		}
	}
	return found, nil
}

// checkImages names each host that lacks an image for its nodes, and warns where hosts have different files under one name.
func checkImages(hosts []*remote, constellation *topology.Constellation, owner []int) (warnings []string, err error) {
	users := map[string][]*remote{} // by image
	for _, node := range constellation.Nodes {
		image, host := constellation.Scenario.NodeSettings(node.Name).Image, hosts[owner[node.ID]]
		if image != "" && !slices.Contains(users[image], host) {
			users[image] = append(users[image], host)
		}
	}
	for _, image := range slices.Sorted(maps.Keys(users)) {
		var first *remote
		var loads []string
		for _, host := range users[image] {
			switch layers, has := host.hello.Images[image]; {
			case !has:
				loads = append(loads, fmt.Sprintf("\n  docker save %s | ssh %s docker load", image, host.name))
			case first == nil:
				first = host
			case !slices.Equal(layers, first.hello.Images[image]):
				warnings = append(warnings, fmt.Sprintf("the image %q has other files on %s than on %s; load the same build on both", image, host.name, first.name))
			}
		}
		if len(loads) > 0 {
			err = errors.Join(err, fmt.Errorf("not every host has the image %q that its nodes name; pull it there, or copy it from a host that has it:%s", image, strings.Join(loads, "")))
		}
	}
	return warnings, err
}
