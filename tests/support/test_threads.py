import threading

import numpy as np
import pytest

from dscgen import InputError, Problem, Simulation, box_mesh, choose_step
from dscgen.support.threads import available_threads, thread_limit, threaded_map


def test_results_come_in_order_from_workers_that_start_no_more_threads():
    with thread_limit(3):
        found = list(threaded_map(lambda n: (n, available_threads()), range(40)))
    assert found == [(0, 3), *((n, 1) for n in range(1, 40))]


def test_the_first_error_is_raised():
    def fail(n):
        if n > 5:
            raise InputError(str(n))

    with thread_limit(2), pytest.raises(InputError, match=r"^6$"):
        list(threaded_map(fail, range(40)))


@pytest.mark.slow
def test_a_set_up_on_threads_gives_the_same_bits_and_calls_a_users_function_alone():
    inside, callers = threading.Lock(), set()

    def alone(function):
        def guarded(*point):
            assert inside.acquire(blocking=False)
            callers.add(threading.get_ident())
            try:
                return function(*point)
            finally:
                inside.release()

        return guarded

    def run(threads):
        with thread_limit(threads):
            mesh = box_mesh([500, 400], [1, 1], alone(lambda x, y: (x + 0.1 * x * y, y)))
            problem = Problem("heat", mesh).with_initial(T="sin(9*x*y)")
            problem = problem.with_material(
                conductivity=alone(lambda x, y: 1 + np.sin(x * y)), heat_capacity=1
            )
            simulation = Simulation(problem, choose_step(problem).time_step)
            simulation.advance(3)
            return [simulation.get_state(name) for name in simulation.state_names]

    assert np.array_equal(run(1), run(3))
    assert len(callers) > 1
