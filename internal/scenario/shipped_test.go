package scenario

import "testing"

func TestShippedScenariosLoadWithoutWarnings(t *testing.T) {
	for _, name := range Shipped() {
		s, err := Load(name, nil)
		if err != nil {
			t.Fatal(err)
		}
		if s.Name != name || len(s.Warnings) > 0 {
			t.Errorf("%s is called %s and warns %q", name, s.Name, s.Warnings)
		}
	}
}
