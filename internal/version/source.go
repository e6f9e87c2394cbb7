package version

import "embed"

// PhoenixSource is set by package phoenix, which thereby need not export it.
// With internal.NodeSource it makes up the source of the node program.
var PhoenixSource embed.FS
