"""Native libraries get one thread in a task, whichever scheduler runs it."""

from threadpoolctl import threadpool_info, threadpool_limits

from nsops.execution.remote import ClusterRunner
from nsops.execution.runners import Runner


def _blas_threads(*_):
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_threads_cap_blas_and_then_restore_it():
    with threadpool_limits(2):
        before = _blas_threads()
        assert Runner(2).map(_blas_threads, None, range(4)) == [{min(1, n) for n in before}] * 4
        assert _blas_threads() == before


def test_workers_cap_even_a_blas_that_an_earlier_task_loaded(shared_cluster):
    def load_another(*_):
        import scipy.linalg  # noqa: F401

    client = shared_cluster.ready(workers=1).client
    runner = ClusterRunner(client)
    runner.map(load_another, None, range(4))
    client.run(load_another)
    client.run(lambda: threadpool_limits(2) and None)
    assert all(threads <= {1} for threads in runner.map(_blas_threads, None, range(4)))
