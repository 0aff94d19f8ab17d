/* Counts collective operations through MPI's profiling interface, when preloaded.
   PETSc's own count leaves out most of its reductions. */
#include <mpi.h>

long collectives;

#define COUNT(name, parameters, arguments) \
    int MPI_##name parameters { ++collectives; return PMPI_##name arguments; }

#define SEND(N) const void *s, N sn, MPI_Datatype st
#define RECEIVE(N) void *r, N rn, MPI_Datatype rt
#define RECEIVE_V(N, D) void *r, const N *rn, const D *at, MPI_Datatype rt
#define REDUCE(N) const void *s, void *r, N n, MPI_Datatype t, MPI_Op op

#define COUNT_ALL(_, N, D) \
    COUNT(Allreduce##_, (REDUCE(N), MPI_Comm c), (s, r, n, t, op, c)) \
    COUNT(Iallreduce##_, (REDUCE(N), MPI_Comm c, MPI_Request *q), (s, r, n, t, op, c, q)) \
    COUNT(Reduce##_, (REDUCE(N), int root, MPI_Comm c), (s, r, n, t, op, root, c)) \
    COUNT(Scan##_, (REDUCE(N), MPI_Comm c), (s, r, n, t, op, c)) \
    COUNT(Exscan##_, (REDUCE(N), MPI_Comm c), (s, r, n, t, op, c)) \
    COUNT(Bcast##_, (RECEIVE(N), int root, MPI_Comm c), (r, rn, rt, root, c)) \
    COUNT(Allgather##_, (SEND(N), RECEIVE(N), MPI_Comm c), (s, sn, st, r, rn, rt, c)) \
    COUNT(Alltoall##_, (SEND(N), RECEIVE(N), MPI_Comm c), (s, sn, st, r, rn, rt, c)) \
    COUNT(Gather##_, (SEND(N), RECEIVE(N), int root, MPI_Comm c), \
          (s, sn, st, r, rn, rt, root, c)) \
    COUNT(Allgatherv##_, (SEND(N), RECEIVE_V(N, D), MPI_Comm c), (s, sn, st, r, rn, at, rt, c)) \
    COUNT(Gatherv##_, (SEND(N), RECEIVE_V(N, D), int root, MPI_Comm c), \
          (s, sn, st, r, rn, at, rt, root, c))

COUNT(Barrier, (MPI_Comm c), (c))
COUNT(Ibarrier, (MPI_Comm c, MPI_Request *q), (c, q))
COUNT_ALL(, int, int)
#if MPI_VERSION >= 4
COUNT_ALL(_c, MPI_Count, MPI_Aint)
#endif
