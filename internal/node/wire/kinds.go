package wire

// Protocol changes whenever a message or a sample does. An agent on a device may come from
// another build than its hub.
const Protocol = 4

// Socket is the name of the hub's Unix socket in the folder shared into every node.
const Socket = "hub.sock"

// CubicSocket lies beside Socket. The hub switches each TCP socket that it is
// sent there to Cubic, which a host may not let an agent do.
const CubicSocket = "cubic.sock"

// Ports of an agent.
const (
	PeerPort = 7400 // TCP and UDP, on the node's address
	APIPort  = 7401 // the local API, on 127.0.0.1
)

// kinds numbers the messages. Hello and Refusal keep their places and fields
// for good, so that any two builds can tell that they differ.
var kinds = []Message{
	&Hello{}, &Refusal{}, &Done{}, &Setup{},
	&AskTime{}, &Time{}, &Offset{},
	&AskBriefing{}, &Briefing{}, &Lookup{}, &Peers{},
	&AskSurroundings{}, &Surroundings{}, &AskDemand{}, &AskStoredOrbits{},
	&Samples{}, &Load{}, &Unanswered{},
	&Inject{}, &Outage{}, &Replan{}, &Publish{}, &Stop{},
	&Ping{}, &Echoes{}, &Perf{}, &AskQueue{}, &Queue{},
	&Offer{}, &Resume{}, &Flood{}, &Goodput{},
	&Query{}, &Energy{}, &AskOrbits{}, &Orbits{}, &GotOrbits{},
	&AskPath{}, &Path{},
}

// Done is an answer that says nothing more. As a notice it says that an agent is ready.
type Done struct{}

// Refusal is the answer to anything that failed. As a question it says why an agent cannot start.
type Refusal struct{ Reason string }

func (*Hello) message()           {}
func (*Refusal) message()         {}
func (*Done) message()            {}
func (*Setup) message()           {}
func (*AskTime) message()         {}
func (*Time) message()            {}
func (*Offset) message()          {}
func (*AskBriefing) message()     {}
func (*Briefing) message()        {}
func (*Lookup) message()          {}
func (*Peers) message()           {}
func (*AskSurroundings) message() {}
func (*Surroundings) message()    {}
func (*AskDemand) message()       {}
func (*AskStoredOrbits) message() {}
func (*Samples) message()         {}
func (*Load) message()            {}
func (*Unanswered) message()      {}
func (*Inject) message()          {}
func (*Outage) message()          {}
func (*Replan) message()          {}
func (*Publish) message()         {}
func (*Stop) message()            {}
func (*Ping) message()            {}
func (*Echoes) message()          {}
func (*Perf) message()            {}
func (*AskQueue) message()        {}
func (*Queue) message()           {}
func (*Offer) message()           {}
func (*Resume) message()          {}
func (*Flood) message()           {}
func (*Goodput) message()         {}
func (*Query) message()           {}
func (*Energy) message()          {}
func (*AskOrbits) message()       {}
func (*Orbits) message()          {}
func (*GotOrbits) message()       {}
func (*AskPath) message()         {}
func (*Path) message()            {}
