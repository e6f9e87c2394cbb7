// Package importers turns the configurations of other emulators into scenarios.
// Each emulator has a file here, with a function of its name that returns an Imported.
package importers

import (
	"fmt"
	"strings"
)

// Imported is a scenario, and notes on what was left out or changed.
type Imported struct {
	YAML  string // with the notes as comments
	Notes []string
}

// draft is a scenario's YAML while an importer writes it.
type draft struct {
	body  strings.Builder
	notes []string
}

// line writes nothing for an absent value, which leaves the key its default.
func (d *draft) line(format, value string) {
	if value != "" {
		fmt.Fprintf(&d.body, format+"\n", value)
	}
}

func (d *draft) note(format string, args ...any) {
	d.notes = append(d.notes, fmt.Sprintf(format, args...))
}

func (d *draft) finish(emulator string) Imported {
	heading := "# Imported from a " + emulator + " configuration.\n"
	for _, note := range d.notes {
		heading += "# - " + strings.Join(strings.Fields(note), " ") + "\n"
	}
	return Imported{YAML: heading + d.body.String(), Notes: d.notes}
}
