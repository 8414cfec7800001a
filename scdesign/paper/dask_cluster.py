"""Running jobs on a Dask cluster, and stopping when no worker is left that can do them."""

import contextlib
import pickle
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, wait
from distributed.comm import CommClosedError

from scdesign.basics.checks import warn
from scdesign.warnings import ReplicationWarning

CONNECT_SECONDS = 10  # for the scheduler to answer, and for a worker to start or restart
LOOK_SECONDS = 0.5  # between looks at the workers: prompt, yet no burden on the scheduler
RESUME = "Finished replications of the paper's tables are stored, so a new run resumes."
Job = Callable[[], Any]


def run_on_cluster(address: str, jobs: Sequence[Job], check: Job) -> Generator[Any, None, None]:
    """Each job's result, as it ends. Workers on which `check` raises an error get no job."""
    with _connect(address) as client:
        try:
            chosen = _choose_workers(client, address, check)
            yield from _results(client, address, jobs, chosen)
        except KilledWorker:
            raise RuntimeError(
                f"Workers of the Dask cluster at {address} keep dying, perhaps for lack of "
                f"memory. See their logs. {RESUME}"
            ) from None
        except (OSError, CancelledError) as error:
            # A request can meet the closed connection before the client has noticed.
            if client.status == "running" and not isinstance(error, CommClosedError):
                raise
            raise RuntimeError(
                f"The Dask scheduler at {address} has gone. Start it again. {RESUME}"
            ) from error


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise RuntimeError(
            f"No Dask scheduler answers at {address}. Start it, or correct the address."
        ) from None


def _choose_workers(client: Client, address: str, check: Job) -> set[str] | None:
    """The workers that pass `check`. If all do, None, which admits those that join later too."""
    demand = client.submit(int, pure=False)  # an adaptive cluster starts workers only for a task
    if not _has_worker(client, None):
        raise RuntimeError(
            f"The Dask cluster at {address} has no worker. Start one with `dask worker {address}`."
        )
    answers = client.run(_opener(), cloudpickle.dumps(check), on_error="return")
    demand.release()
    faults = {worker: fault for worker, fault in answers.items() if isinstance(fault, Exception)}
    if not faults:
        return None
    listed = "\n".join(f"{worker}: {fault}" for worker, fault in faults.items())
    if len(faults) == len(answers):
        raise RuntimeError(f"No worker of the Dask cluster at {address} can do the work.\n{listed}")
    warn(
        f"{len(faults)} of the {len(answers)} Dask workers are left out.\n{listed}",
        ReplicationWarning,
    )
    return answers.keys() - faults.keys()


def _results(
    client: Client, address: str, jobs: Sequence[Job], chosen: set[str] | None
) -> Generator[Any, None, None]:
    parcels = list(map(cloudpickle.dumps, jobs))
    pending: set[Future] = set(client.map(_opener(), parcels, workers=chosen, pure=False))
    while pending:
        with client.as_current(), contextlib.suppress(TimeoutError):
            wait(pending, LOOK_SECONDS, return_when="FIRST_COMPLETED")
        for future in [future for future in pending if future.done()]:
            if future.status == "error":
                raise future.exception()  # which the next lines could take for their own timeout
            # A result is lost again if its worker dies before it is fetched.
            with contextlib.suppress(TimeoutError):
                yield future.result(CONNECT_SECONDS)
                pending.remove(future)
        if pending and not _has_worker(client, chosen):
            raise RuntimeError(
                f"The Dask cluster at {address} has lost every worker that was doing the work. "
                f"See their logs, and start them again. {RESUME}"
            )


def _has_worker(client: Client, chosen: set[str] | None) -> bool:
    """Whether one of the chosen workers is there, or comes soon."""
    deadline = time.monotonic() + CONNECT_SECONDS
    while not any(chosen is None or worker in chosen for worker in client.nthreads()):
        if time.monotonic() > deadline:
            return False
        time.sleep(LOOK_SECONDS)
    return True


def _opener() -> Callable[[bytes], Any]:
    """A function that runs a pickled job, and that can itself be loaded without this package.

    A worker shuts down when it cannot load its task. An inner function travels as code, not by
    name, so that a missing package becomes an ordinary error, and the scheduler needs none.
    """

    def run_job(parcel: bytes) -> Any:
        try:
            job = pickle.loads(parcel)
        except ImportError as error:
            raise RuntimeError(
                f"A worker lacks a package ({error}). Install scdesign on it, with the "
                "`notebooks` and `dask` extras and any module of your own, and restart it."
            ) from None
        return job()

    return run_job
