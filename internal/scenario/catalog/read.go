// Package catalog reads published orbital elements, as TLE or OMM, and recovers
// the shells and planes that they fly in.
package catalog

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// MaxEntries is the most element sets in a file: several times the public catalogue.
const MaxEntries = 200_000

// Entry is one element set.
type Entry struct {
	ID       int // the catalogue number, or 0
	Name     string
	Elements orbit.Elements
}

// Label names the entry in a message.
func (e Entry) Label() string {
	if e.Name != "" {
		return e.Name
	}
	return fmt.Sprint(e.ID)
}

// Read tells the format from the content, whatever the file is called.
func Read(file *textfile.File) ([]Entry, error) {
	entries, err := read(file)
	switch {
	case err != nil:
		return nil, err
	case len(entries) == 0:
		return nil, file.Errorf(0, "the file holds no element sets")
	case len(entries) > MaxEntries:
		return nil, file.Errorf(0, "the file has %d element sets, above the limit of %d", len(entries), MaxEntries)
	}
	// Names are printed to terminals, so they must hold no control character.
	for i := range entries {
		entries[i].Name = strings.Join(strings.FieldsFunc(entries[i].Name, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
	}
	return entries, nil
}

func read(file *textfile.File) ([]Entry, error) {
	var rows []textfile.Row
	var err error
	switch {
	case file.IsJSON():
		var root textfile.Value
		if root, err = file.JSON(); err == nil {
			rows, err = file.Records(root, ommColumns)
		}
	case file.IsXML():
		rows, err = xmlRows(file)
	case hasElementLines(file.Text):
		return readTLE(file)
	case strings.Contains(file.Text, "CCSDS_OMM_VERS") && strings.Contains(file.Text, "="):
		rows = kvnRows(file)
	default:
		var table *textfile.Table
		if table, err = file.Table(ommColumns, nil); errors.Is(err, textfile.ErrNoHeader) {
			return nil, fmt.Errorf("%w (the file has no TLE lines, so it was read as OMM CSV)", err)
		} else if err == nil {
			rows = table.Rows
		}
	}
	if err != nil {
		return nil, err
	}
	entries := make([]Entry, len(rows))
	for i, row := range rows {
		if entries[i], err = readOMM(row); err != nil {
			return nil, err
		}
	}
	return entries, nil
}
