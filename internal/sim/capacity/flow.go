package capacity

import "math"

// graph is a network for Dinic's maximum flow. Arc i and arc i^1 are each other's reverse.
type graph struct {
	out  [][]int // arcs, by node
	to   []int
	room []float64
}

// negligible is the room that rounding may leave in an arc that is full.
const negligible = 1e-9

func newGraph(nodes int) *graph { return &graph{out: make([][]int, nodes)} }

func (g *graph) add(from, to int, forward, backward float64) {
	g.out[from], g.out[to] = append(g.out[from], len(g.to)), append(g.out[to], len(g.to)+1)
	g.to, g.room = append(g.to, to, from), append(g.room, forward, backward)
}

// maxFlow uses up the graph's room.
func (g *graph) maxFlow(source, sink int) (flow float64) {
	for {
		level := g.levels(source)
		if level[sink] == 0 {
			return flow
		}
		tried := make([]int, len(g.out))
		var push func(node int, most float64) float64
		push = func(node int, most float64) float64 {
			if node == sink {
				return most
			}
			for ; tried[node] < len(g.out[node]); tried[node]++ {
				arc := g.out[node][tried[node]]
				if g.room[arc] <= negligible || level[g.to[arc]] != level[node]+1 {
					continue
				}
				if sent := push(g.to[arc], min(most, g.room[arc])); sent > 0 {
					g.room[arc] -= sent
					g.room[arc^1] += sent
					return sent
				}
			}
			return 0
		}
		for sent := push(source, math.Inf(1)); sent > 0; sent = push(source, math.Inf(1)) {
			flow += sent
		}
	}
}

// levels numbers the nodes from 1 by their distance over arcs with room. One out of reach has 0.
func (g *graph) levels(source int) []int {
	level := make([]int, len(g.out))
	level[source] = 1
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		for _, arc := range g.out[queue[0]] {
			if next := g.to[arc]; g.room[arc] > negligible && level[next] == 0 {
				level[next] = level[queue[0]] + 1
				queue = append(queue, next)
			}
		}
	}
	return level
}
