"""Runs each `[case, directory, options]` of a JSON list on all ranks."""

import json
import sys

from dscgen import run_case


def run_cases(jobs, comm=None):
    return [run_case(case, to, comm=comm, **options) for case, to, options in jobs]


if __name__ == "__main__":
    from mpi4py import MPI

    run_cases(json.loads(sys.argv[1]), MPI.COMM_WORLD)
