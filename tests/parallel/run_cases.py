"""Runs each `[case, directory, options]` of a JSON list on all ranks, without the pictures."""

import json
import sys
from unittest import mock

from dscgen import Result, run_case


def run_cases(jobs, comm=None):
    with mock.patch.multiple(Result, plot_probes=mock.DEFAULT, plot_fields=mock.DEFAULT):
        return [run_case(case, to, comm=comm, **options) for case, to, options in jobs]


if __name__ == "__main__":
    from mpi4py import MPI

    run_cases(json.loads(sys.argv[1]), MPI.COMM_WORLD)
