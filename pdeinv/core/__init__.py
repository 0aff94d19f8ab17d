"""What all other parts stand on: errors, checks, protocols and plain data. It loads no MPI."""
