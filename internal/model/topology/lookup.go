package topology

import (
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/agnivade/levenshtein"
)

// nameIndex maps every name of a node, in lower case, to the nodes that bear it.
type nameIndex struct {
	once         sync.Once
	own, aliases map[string][]NodeID
}

func (n *nameIndex) build(nodes []Node) {
	n.own, n.aliases = map[string][]NodeID{}, map[string][]NodeID{}
	for _, node := range nodes {
		for _, name := range []string{node.Name, node.Addr.String(), node.Addr6.String()} {
			n.own[fold(name)] = []NodeID{node.ID}
		}
		if node.Alias != "" {
			n.aliases[fold(node.Alias)] = append(n.aliases[fold(node.Alias)], node.ID)
		}
		if number := strconv.Itoa(node.CatalogID); node.CatalogID != 0 && number != fold(node.Alias) {
			n.aliases[number] = append(n.aliases[number], node.ID)
		}
	}
}

// fold lets "IRIDIUM 106" be typed as iridium-106.
func fold(name string) string { return strings.Join(strings.Fields(strings.ToLower(name)), "-") }

// Lookup finds a node by its name, address, catalogue name or catalogue
// number, in any letter case. Its error suggests what was meant.
func (c *Constellation) Lookup(name string) (NodeID, error) {
	c.names.once.Do(func() { c.names.build(c.Nodes) })
	key := fold(name)
	found := c.names.own[key]
	if found == nil {
		found = c.names.aliases[key]
	}
	switch len(found) {
	case 0:
		return None, fmt.Errorf("no node is named %q; %s", name, c.suggest(key))
	case 1:
		return found[0], nil
	}
	return None, fmt.Errorf("%d satellites are named %q; use a node's own name, such as %s or %s",
		len(found), name, c.Nodes[found[0]].Name, c.Nodes[found[1]].Name)
}

func (c *Constellation) suggest(key string) string {
	if _, ok := c.names.own["gs-"+key]; ok {
		return fmt.Sprintf("did you mean gs-%s?", key)
	}
	var plane, index int
	if n, _ := fmt.Sscanf(key, "sat-%d-%d", &plane, &index); n == 2 {
		if plane < 0 || plane >= len(c.Planes) {
			return fmt.Sprintf("the planes are 0 to %d", len(c.Planes)-1)
		}
		return fmt.Sprintf("plane %d holds sat-%[1]d-0 to sat-%[1]d-%d", plane, len(c.Planes[plane])-1)
	}
	const longestTypo = 100
	best, bestDistance := "", 2+len(key)/4
	for _, node := range c.Nodes {
		for _, name := range []string{node.Name, node.Alias} {
			if name == "" || len(key) > longestTypo {
				continue
			}
			if distance := levenshtein.ComputeDistance(key, fold(name)); distance < bestDistance {
				best, bestDistance = name, distance
			}
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %s?", best)
	}
	return "nodes are sat-<plane>-<index>, gs-<name> and " + CenterName + ", and `testbed topology` lists them"
}
