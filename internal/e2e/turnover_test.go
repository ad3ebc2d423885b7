package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var (
	runnerCount = flag.Int("runners", 8, "how many ephemeral runners come and go in TestRunnersAndNewImagesLeaveOnlyTheMachines")
	imageCount  = flag.Int("images", 2, "how often that test gives a machine a new image")
)

// A churnRoom is three machines that one image, with one invite, has been put on.
type churnRoom struct {
	t        *testing.T
	random   *rand.Rand
	invite   string
	machines []*process
}

func machineName(i int) string { return fmt.Sprint("machine", i) }

func newChurnRoom(t *testing.T) *churnRoom {
	r := &churnRoom{t: t, random: rand.New(rand.NewPCG(1, 2))}
	r.machines = []*process{up(t, t.TempDir(), "--name", machineName(0))}
	first := r.machines[0].run("invite")
	for i := 1; i < 3; i++ {
		r.machines = append(r.machines, up(t, t.TempDir(), "--name", machineName(i), "--join", first))
	}
	r.awaitVotes()
	r.invite = r.machines[0].run("invite", "--expires", "never")
	return r
}

// awaitVotes waits until every machine sees that all three vote, and nobody else does.
func (r *churnRoom) awaitVotes() {
	r.t.Helper()
	for _, machine := range r.machines {
		Until(r.t, "machine0 machine1 machine2", func() string {
			time.Sleep(50 * time.Millisecond) // Each look starts a process.
			var voters []string
			for _, m := range machine.status().Members {
				if m.Voter && !strings.HasPrefix(m.Name, "machine") {
					r.t.Fatalf("%s votes", m.Name)
				}
				if m.Voter && m.Alive {
					voters = append(voters, m.Name)
				}
			}
			slices.Sort(voters)
			return strings.Join(voters, " ")
		})
	}
}

// killWhileJoining starts a node, and kills it about when the cluster admits it.
func (r *churnRoom) killWhileJoining(flags ...string) {
	node := &process{t: r.t, data: r.t.TempDir()}
	cmd := node.command(slices.Concat([]string{"up", "--listen", "127.0.0.1:0", "--join", r.invite}, flags)...)
	Check(cmd.Start())
	defer killAndWait(cmd)
	if r.random.IntN(2) == 0 {
		time.Sleep(time.Duration(r.random.IntN(150)) * time.Millisecond)
		return
	}
	Until(r.t, true, func() bool {
		_, err := os.Stat(filepath.Join(node.data, "roster.json"))
		return err == nil
	})
}

func killAndWait(cmd *exec.Cmd) {
	Check(cmd.Process.Kill())
	_ = cmd.Wait() // It reports the signal.
}

// runWave has four runners overlap. Two stop cleanly, one is killed, and one is killed while it joins.
func (r *churnRoom) runWave(wave int) {
	flags := func(i int) []string {
		return []string{"--ephemeral", "--name", fmt.Sprintf("runner%d.%d", wave, i), "--peer-listen", "127.0.0.1:0"}
	}
	var runners []*process
	for i := range 3 {
		runners = append(runners, up(r.t, r.t.TempDir(), append(flags(i), "--join", r.invite)...))
	}
	r.killWhileJoining(flags(3)...)
	for _, runner := range runners {
		Until(r.t, true, func() bool { return len(runner.status().Members) > len(r.machines) })
	}
	r.awaitVotes()
	runners[0].stop()
	runners[1].kill()
	runners[2].stop()
}

// reimage kills a machine, and at once starts a new node with its name and address.
func (r *churnRoom) reimage(i int, interrupted bool) {
	flags := []string{"--name", machineName(i)}
	for _, m := range r.machines[i].status().Members {
		if m.Name == machineName(i) {
			flags = append(flags, "--peer-listen", m.Addresses[0])
		}
	}
	r.machines[i].kill()
	if interrupted {
		r.killWhileJoining(flags...)
	}
	r.machines[i] = up(r.t, r.t.TempDir(), append(flags, "--join", r.invite)...)
	r.awaitVotes()
}

// wantQuorum makes a change to the roster, and checks that no recovery was needed for it.
func (r *churnRoom) wantQuorum() {
	r.t.Helper()
	machine := r.machines[r.random.IntN(len(r.machines))]
	machine.run("invite", "--expires", "1h")
	var saved struct {
		Data struct{ Lineage struct{ Recoveries *int } }
	}
	Check(json.Unmarshal(Must(os.ReadFile(filepath.Join(machine.data, "roster.json"))), &saved))
	if recoveries := *saved.Data.Lineage.Recoveries; recoveries > 0 {
		r.t.Fatalf("the quorum was lost, and recovered %d times", recoveries)
	}
}

func TestRunnersAndNewImagesLeaveOnlyTheMachines(t *testing.T) {
	t.Parallel()
	r := newChurnRoom(t)
	waves, images := (*runnerCount+3)/4, 0
	for wave := range waves {
		r.runWave(wave)
		r.wantQuorum()
		for ; images < *imageCount*(wave+1)/waves; images++ {
			r.reimage(images%len(r.machines), images%2 == 1)
			r.wantQuorum()
		}
	}
	Until(t, 3, func() int {
		time.Sleep(time.Second) // The runners that were killed are listed for half a minute.
		return len(r.machines[0].status().Members)
	})
	for _, machine := range r.machines {
		machine.sees(3, 3)
	}
	r.awaitVotes()
	saved := Must(os.Stat(filepath.Join(r.machines[0].data, "roster.json")))
	t.Logf("after %d runners and %d new images, roster.json has %d bytes", 4*waves, images, saved.Size())
}

func TestRemoveDownKeepsTheInviteAndLetsAMachineReturn(t *testing.T) {
	t.Parallel()
	first := up(t, t.TempDir(), "--name", "first")
	invite := first.run("invite")
	second := up(t, t.TempDir(), "--name", "second", "--join", invite)
	first.sees(2, 2)
	first.wantOutput("No member has been away", "remove", "--down", "0s")
	second.stop()
	first.sees(2, 1)
	first.wantOutput("No member has been away for 7d", "remove", "--down", "7d")
	first.wantOutput("is not a duration", "remove", "--down", "second")
	first.wantOutput("not both", "remove", "--down", "0s", "second")
	first.wantOutput("Forgotten: second.", "remove", "--down", "0s")
	first.sees(1, 1)

	up(t, t.TempDir(), "--name", "third", "--join", invite).sees(2, 2)
	second = up(t, second.data, "--name", "second")
	second.sees(3, 3)

	second.stop()
	first.sees(3, 2)
	first.wantOutput("Forgotten: second.", "remove", "--down", "0s")
	first.wantOutput("is removed", "remove", "second")
	second = up(t, second.data, "--name", "second")
	Until(t, true, func() bool { return strings.Contains(second.warnings(), "was removed") })
}

func TestRemovedMachineDoesNotReturnAsAnEarlierImage(t *testing.T) {
	t.Parallel()
	first := up(t, t.TempDir(), "--name", "first")
	invite := first.run("invite")
	old := up(t, t.TempDir(), "--name", "second", "--join", invite)
	old.stop()
	up(t, t.TempDir(), "--name", "second", "--join", invite).stop()
	first.sees(2, 1)
	first.wantOutput("is removed", "remove", "second")
	old = up(t, old.data, "--name", "second")
	Until(t, true, func() bool { return strings.Contains(old.warnings(), "was removed") })
}
