// Package dsm is a distributed shared memory: one 64-bit address space over a
// changing set of nodes, with explicit reads and writes. It needs only a
// [Transport] and a list of the live nodes.
//
// # Mutable pages
//
// Addresses from [ShardBase] and [Proc.Malloc] lie in pages of [PageSize]
// bytes, under home-based lazy release consistency. A program without data
// races sees a sequentially consistent memory. Only this package's locks and
// barriers order accesses: a Go channel between two [Proc]s does not. Several
// processes may write different bytes of a page at once.
//
// Pages, locks and barriers are grouped into [Shards] shards, each with one
// home. A node that joins or leaves cleanly hands shards over. If a home
// crashes, its shards start again empty, and each process that had used one
// gets [ErrReset] once.
//
// # Sealed extents
//
// An [Extent] is written once, by the node that allocated it, and needs no
// locks. Other nodes fault it in as a stream, even while it is being written.
// Extents are kept in files and outlive restarts.
//
// An extent that is begun by [ExtentWriter.BeginPart], or opened with Fault.Sparse, is
// sparse: each node holds any of its bytes, and gets the others as its readers ask, from
// several holders or from an [Outside]. Nodes that read it at once form a chain.
// That needs a Transport whose connections name their level, as those of package cluster do.
//
// # TreadMarks
//
//	Tmk_startup       Start
//	Tmk_exit          Node.Exit
//	Tmk_malloc        Proc.Malloc
//	Tmk_free          Proc.Free
//	Tmk_distribute    Proc.Distribute
//	Tmk_barrier       Proc.Barrier
//	Tmk_lock_acquire  Proc.Acquire
//	Tmk_lock_release  Proc.Release
//	Tmk_proc_id       Node.ProcID
package dsm
