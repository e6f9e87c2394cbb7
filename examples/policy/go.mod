module example.com/policy

go 1.26.0

require github.com/phoenix-testbed/testbed v0.0.0

// The module is not hosted at its path, so name the folder of your clone.
replace github.com/phoenix-testbed/testbed => ../..
