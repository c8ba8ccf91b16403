"""Dividing a mesh among the ranks of an MPI communicator."""
