package wire

// Protocol changes whenever a message does. An agent on a device may come from
// another build than its hub.
const Protocol = 2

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
var kinds = []kind{
	kindFor[Hello](), kindFor[Refusal](), kindFor[Done](), kindFor[Setup](),
	kindFor[AskTime](), kindFor[Time](), kindFor[Offset](),
	kindFor[AskBriefing](), kindFor[Briefing](), kindFor[Lookup](), kindFor[Peers](),
	kindFor[AskSurroundings](), kindFor[Surroundings](), kindFor[AskDemand](), kindFor[AskStoredOrbits](),
	kindFor[Event](), kindFor[Load](), kindFor[Unanswered](),
	kindFor[Inject](), kindFor[Outage](), kindFor[Replan](), kindFor[Publish](), kindFor[Stop](),
	kindFor[Ping](), kindFor[Echoes](), kindFor[Perf](), kindFor[AskQueue](), kindFor[Queue](),
	kindFor[Offer](), kindFor[Resume](), kindFor[Flood](), kindFor[Goodput](),
	kindFor[Query](), kindFor[Energy](), kindFor[AskOrbits](), kindFor[Orbits](), kindFor[GotOrbits](),
	kindFor[AskPath](), kindFor[Path](),
}

// Done is an answer that says nothing more. As a notice it says that an agent is ready.
type Done struct{}

func (*Done) code(*coder) {}

// Refusal is the answer to anything that failed. As a question it says why an agent cannot start.
type Refusal struct{ Reason string }

func (m *Refusal) code(c *coder) { text(c, &m.Reason) }
