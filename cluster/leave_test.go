package cluster

import "testing"

// The leader's disk stalls while it saves the roster without the leaver, so its reply never arrives.
func TestLeavingSucceedsThoughTheLeadersReplyIsLost(t *testing.T) {
	skipIfShort(t)
	nodes := startCluster(t, 2)
	await(t, nodes, 2, 2, 1)
	leader, leaver := nodes[0], nodes[1]
	resume := make(chan struct{})
	defer close(resume)
	stallAtRemoval := func() {
		leader.replica.mu.Lock()
		defer leader.replica.mu.Unlock()
		adopted := leader.replica.adopted
		leader.replica.adopted = func() {
			adopted()
			if len(leader.Roll()) == 1 {
				<-resume
			}
		}
	}
	if err := leaver.Leave(t.Context(), stallAtRemoval); err != nil {
		t.Error(err)
	}
	if members := leader.Members(); len(members) != 1 {
		t.Errorf("the leader lists %v", members)
	}
}
