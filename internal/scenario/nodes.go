package scenario

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/textfile"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const centerName = "mission-center"

// namedNode is a node's name, and its satellite if it is one.
type namedNode struct {
	name      string
	satellite *Satellite
}

func (s *Scenario) namedNodes() []namedNode {
	var nodes []namedNode
	number := 0
	for _, shell := range s.Shells {
		for _, plane := range shell.Planes {
			for i := range plane {
				nodes = append(nodes, namedNode{fmt.Sprintf("sat-%d-%d", number, i), &plane[i]})
			}
			number++
		}
	}
	for _, site := range s.Ground.Sites {
		nodes = append(nodes, namedNode{name: "gs-" + site.Name})
	}
	return append(nodes, namedNode{name: centerName})
}

// NodesWithImages counts the nodes that name an image.
func (s *Scenario) NodesWithImages() (count int) {
	if !s.HasImages() {
		return 0
	}
	for _, node := range s.namedNodes() {
		if s.NodeSettings(node.name).Image != "" {
			count++
		}
	}
	return count
}

func (s *Scenario) readNodes(k key) {
	items := k.items()
	if len(items) == 0 {
		return
	}
	if len(items) > maxGroups {
		k.fail("%d entries are above the limit of %d; match several nodes with one glob", len(items), maxGroups)
		return
	}
	// After a mistake in the constellation, its nodes are not known.
	var nodes []namedNode
	if k.r.ok() {
		nodes = s.namedNodes()
	}
	for _, item := range items {
		group := NodeGroup{
			Match:   readMatch(item.at("match"), nodes),
			Image:   item.at("image").text(),
			Command: item.at("command").command(),
			CPUs:    item.at("cpus").number(units.ParseNumber),
			Memory:  item.at("memory").size(6 << 20), // the least that Docker takes
			Device:  item.at("device").text(),
		}
		for _, mount := range item.at("mounts").items() {
			group.Mounts = append(group.Mounts, readMount(mount))
		}
		if group.Device != "" {
			s.checkDevice(item, &group, nodes)
		}
		s.Nodes = append(s.Nodes, group)
	}
}

// warnOfDaemonAtCenter warns of a routing daemon that would announce routes
// through the mission centre, whose kernel does not forward.
func (s *Scenario) warnOfDaemonAtCenter(k key) {
	if s.Routing == RoutingNone && !s.Links.Ground.Transit && len(s.Ground.Sites) > 1 && len(s.NodeSettings(centerName).Command) > 0 {
		k.warn("%s forwards nothing, so a routing daemon there can draw traffic that is dropped; leave it out, make it a stub router, or set links.ground.transit", centerName)
	}
}

// readMatch returns globs of node names. A catalogue name or number becomes the
// names of its nodes. With nil for nodes, it checks only the syntax.
func readMatch(k key, nodes []namedNode) []string {
	var patterns []string
	for _, word := range k.words() {
		pattern := strings.ToLower(strings.TrimSpace(word))
		if _, err := path.Match(pattern, ""); err != nil {
			k.fail("%s is not a valid glob; close its brackets", textfile.Excerpt(word))
			continue
		}
		group := NodeGroup{Match: []string{pattern}}
		if nodes == nil || slices.ContainsFunc(nodes, func(n namedNode) bool { return group.Matches(n.name) }) {
			patterns = append(patterns, pattern)
			continue
		}
		before := len(patterns)
		names := make([]string, len(nodes))
		for i, n := range nodes {
			names[i] = n.name
			if sat := n.satellite; sat != nil && (sat.Name != "" && textfile.MatchName(word, sat.Name) || sat.CatalogID != 0 && word == fmt.Sprint(sat.CatalogID)) {
				patterns = append(patterns, n.name)
			}
		}
		if len(patterns) == before {
			k.fail("%s matches no node; %s", textfile.Excerpt(word), textfile.Suggest(word, names))
		}
	}
	return patterns
}

func readMount(k key) Mount {
	var mount Mount
	if k.node().kind == mapping {
		mount = Mount{Source: k.at("source").text(), Target: k.at("target").text(), ReadOnly: k.at("read_only").boolean()}
	} else {
		parts := strings.Split(k.text(), ":")
		if len(parts) == 2 {
			parts = append(parts, "rw")
		}
		if len(parts) != 3 || parts[0] == "" || parts[2] != "ro" && parts[2] != "rw" {
			k.fail("write it as SOURCE:TARGET or SOURCE:TARGET:ro")
			return mount
		}
		mount = Mount{Source: parts[0], Target: parts[1], ReadOnly: parts[2] == "ro"}
	}
	if mount.Source == "" || mount.Target == "" {
		return mount // reported as required
	}
	mount.Source, mount.Target = k.locate(mount.Source), path.Clean(mount.Target)
	if !path.IsAbs(mount.Target) || mount.Target == "/" {
		k.fail("the target %s must be an absolute path below /", textfile.Excerpt(mount.Target))
	}
	if _, err := os.Stat(mount.Source); errors.Is(err, os.ErrNotExist) {
		k.fail("the source %s does not exist; create it first", mount.Source)
	}
	return mount
}

func (s *Scenario) checkDevice(k key, group *NodeGroup, nodes []namedNode) {
	k.refuse("a device runs its own software; remove this key", "image", "command", "mounts", "cpus", "memory")
	if len(group.Device) > 15 || strings.ContainsAny(group.Device, "/: \t") {
		k.at("device").fail("%s is not the name of a network interface, such as eth1", textfile.Excerpt(group.Device))
	}
	if nodes == nil {
		return
	}
	matched := slices.DeleteFunc(slices.Clone(nodes), func(n namedNode) bool { return !group.Matches(n.name) })
	if len(matched) != 1 || matched[0].satellite == nil {
		k.at("match").fail("a device takes the place of one satellite; name exactly one")
		return
	}
	group.Match = []string{matched[0].name}
	for _, earlier := range s.Nodes {
		if earlier.Device == group.Device || earlier.Device != "" && earlier.Matches(matched[0].name) {
			k.at("device").fail("%s stands for %s already", earlier.Device, strings.Join(earlier.Match, ", "))
		}
	}
}

// HasImages reports whether any node runs an image of its own.
func (s *Scenario) HasImages() bool {
	return slices.ContainsFunc(s.Nodes, func(group NodeGroup) bool { return group.Image != "" })
}
