// Coastlines makes the outline of the live map from Natural Earth's 1:110m
// countries (public domain, naturalearthdata.com), which Debian 12 ships:
//
//	apt-get download python3-geopandas && dpkg -x python3-geopandas_*.deb /tmp/geopandas
//	go run ./scripts/coastlines < $(find /tmp/geopandas -name naturalearth_lowres.shp) > internal/output/web/static/land.json
package main

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"os"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/simplify"
)

const toleranceDeg = 0.08

func main() {
	data, err := io.ReadAll(os.Stdin)
	if err != nil {
		log.Fatal(err)
	}
	countries, err := readRings(data)
	if err != nil {
		log.Fatal(err)
	}
	land := struct {
		Credit string  `json:"credit"`
		Rings  [][]int `json:"rings"` // longitude and latitude in turn, in hundredths of a degree
	}{Credit: "Made with Natural Earth (public domain)"}
	for _, ring := range dissolve(countries) {
		if ring = simplify.DouglasPeucker(toleranceDeg).Ring(ring); len(ring) < 4 {
			continue
		}
		var flat []int
		for _, point := range ring[1:] {
			flat = append(flat, int(math.Round(point.Lon()*100)), int(math.Round(point.Lat()*100)))
		}
		land.Rings = append(land.Rings, flat)
	}
	if err := json.NewEncoder(os.Stdout).Encode(land); err != nil {
		log.Fatal(err)
	}
}

// readRings reads an ESRI shapefile of polygons.
func readRings(data []byte) ([]orb.Ring, error) {
	const headerBytes, fileCode, polygon = 100, 9994, 5
	if len(data) < headerBytes || binary.BigEndian.Uint32(data) != fileCode {
		return nil, errors.New("stdin is not a .shp file")
	}
	var rings []orb.Ring
	for in := bytes.NewReader(data[headerBytes:]); in.Len() > 0; {
		var head struct {
			_             [8]byte // record number and length
			Shape         uint32
			_             [4]float64 // bounding box
			Parts, Points uint32
		}
		if err := binary.Read(in, binary.LittleEndian, &head); err != nil || head.Shape != polygon || int(max(head.Parts, head.Points)) > in.Len() {
			return nil, fmt.Errorf("the record after ring %d is not a polygon", len(rings))
		}
		starts, points := make([]uint32, head.Parts), make([]orb.Point, head.Points)
		if err := errors.Join(binary.Read(in, binary.LittleEndian, starts), binary.Read(in, binary.LittleEndian, points)); err != nil {
			return nil, err
		}
		for i, end := range append(starts[1:], head.Points) {
			rings = append(rings, points[starts[i]:end])
		}
	}
	return rings, nil
}

// dissolve drops the borders, which two countries trace in opposite directions,
// and joins the remaining edges into rings.
func dissolve(countries []orb.Ring) []orb.Ring {
	type edge struct{ from, to orb.Point }
	var edges []edge
	traced := map[edge]bool{}
	for _, ring := range countries {
		for i := range ring[1:] {
			e := edge{orb.Round(ring[i], 1e5).(orb.Point), orb.Round(ring[i+1], 1e5).(orb.Point)}
			edges, traced[e] = append(edges, e), true
		}
	}
	onward := map[orb.Point][]orb.Point{}
	for _, e := range edges {
		if !traced[edge{e.to, e.from}] {
			onward[e.from] = append(onward[e.from], e.to)
		}
	}
	var rings []orb.Ring
	for _, e := range edges {
		ring := orb.Ring{e.from}
		for at := e.from; len(onward[at]) > 0; {
			next := onward[at][0]
			onward[at] = onward[at][1:]
			ring, at = append(ring, next), next
		}
		if len(ring) > 1 {
			rings = append(rings, ring)
		}
	}
	return rings
}
