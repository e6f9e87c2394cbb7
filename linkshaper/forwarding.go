//go:build linux

package linkshaper

// StopForwarding makes the namespace drop every packet that is not for its own
// addresses, whatever its routes say. Call it before the namespace has links.
func (ns *Namespace) StopForwarding() error {
	settings := []sysctl{{name: "ipv4/ip_forward", value: "0"}}
	if ns.hasIPv6() {
		settings = append(settings, []sysctl{
			{name: "ipv6/conf/all/forwarding", value: "0"},
			// A node that is no router would otherwise ask for routes, and take them.
			{name: "ipv6/conf/default/accept_ra", value: "0"},
			{name: "ipv6/conf/default/accept_redirects", value: "0"},
		}...)
	}
	return ns.Do(func() error { return ns.wrap(ns.network.proc.write(settings...)) })
}
