//go:build linux

// Package capture records the packets on a namespace's links as pcapng.
package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/phoenix-testbed/testbed/linkshaper"
)

// Options choose what to record.
type Options struct {
	Interface string // empty for every link, those made later included
	Count     int    // packets to record; 0 for no limit
	Snaplen   int    // bytes to keep of each packet; 0 for all
}

// maxSnaplen is the most that Wireshark reads.
const maxSnaplen = 262144

// Write records packets until ctx ends, which is no error, or the count is
// reached. Once it has written its first bytes it misses no packet, unless out
// is too slow: then the file is still valid, and the error says how many it lacks.
func Write(ctx context.Context, ns *linkshaper.Namespace, options Options, out io.Writer) error {
	if options.Count < 0 || options.Snaplen < 0 {
		return fmt.Errorf("a count of %d and a snap length of %d must not be negative; 0 sets no limit", options.Count, options.Snaplen)
	}
	snaplen := min(cmp.Or(options.Snaplen, maxSnaplen), maxSnaplen)
	var t *tap
	err := ns.Do(func() (err error) {
		t, err = openTap(options.Interface, snaplen)
		return err
	})
	if err != nil {
		return err
	}
	defer t.close()

	// A pcapng file must describe an interface in its header, before the first packet has come.
	first := options.Interface
	if first == "" {
		links, err := ns.Counters()
		if err != nil {
			return err
		}
		if first = "lo"; len(links) > 0 {
			first = links[0].Interface
		}
	}
	f, err := newFile(out, first, snaplen)
	if err != nil {
		return err
	}
	if err := cmp.Or(record(ctx, t, f, options.Count), f.writer.Flush()); err != nil {
		return err
	}
	if f.missed > 0 {
		return fmt.Errorf("the capture lacks %d packets that came faster than they were written; keep less of each with a snap length such as 128", f.missed)
	}
	return nil
}

func record(ctx context.Context, t *tap, f *file, count int) error {
	defer context.AfterFunc(ctx, t.interrupt)()
	var end time.Time
	for written := 0; count == 0 || written < count; {
		// Read on after ctx has ended: earlier packets may still wait in the kernel, and belong in the file.
		if end.IsZero() && ctx.Err() != nil {
			end = time.Now()
		}
		p, ok, err := t.read()
		switch {
		case err != nil:
			return err
		case !end.IsZero() && (!ok || p.at.After(end)):
			return nil
		case ok:
			err = f.write(p)
			written++
		default:
			// A live reader sees each packet as soon as the link falls silent.
			if err = f.writer.Flush(); err == nil {
				err = t.wait()
			}
		}
		if err != nil && (ctx.Err() == nil || !errors.Is(err, os.ErrDeadlineExceeded)) {
			return err
		}
	}
	return nil
}
