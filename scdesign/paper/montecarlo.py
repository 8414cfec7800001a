"""Running replications on every core or on a cluster, and keeping them for the next run."""

import contextlib
import functools
import hashlib
import math
import numbers
import os
from collections.abc import Callable, Generator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from joblib.externals.loky import get_reusable_executor
from tqdm import tqdm

from scdesign import solvers
from scdesign.basics.environment import bar_stream, bars_hidden, workers
from scdesign.basics.files import PACKAGE
from scdesign.notebook import output_folder

BATCH = 25  # replications stored together: an interrupted run loses under a second
LEAST_BATCHES = 32  # of a user's task, which may be slow, so that every core gets some
CONNECT_SECONDS = 10  # for a Dask scheduler to answer, and for its first worker to start
Task = Callable[..., np.ndarray]
Job = Callable[[], Any]


def replicate(task: Task, seeds: Sequence[int], **settings: Any) -> np.ndarray:
    """Stack `task(seed, **settings)` over the seeds, computing only what is not stored.

    A result depends on its seed alone, so the workers, their number and their order are
    immaterial. `SCDESIGN_WORKERS`, `SCDESIGN_SCHEDULER` and `SCDESIGN_STORE` choose the number of
    processes, a Dask cluster and the folder. Only results of the package's own code are stored:
    there is no telling when a user's function, or something that it uses, has changed.
    """
    if not len(seeds):
        raise ValueError("There are no replications to run. Give replications=1 or more.")
    is_ours = _is_ours(task) and all(map(_is_plain, settings.values()))
    size = BATCH if is_ours else min(BATCH, math.ceil(len(seeds) / LEAST_BATCHES))
    batches = [tuple(map(int, seeds[i : i + size])) for i in range(0, len(seeds), size)]
    folder = output_folder("SCDESIGN_STORE", "store") if is_ours else None
    stored = joblib.Memory(folder, verbose=0, compress=True).cache(_result, ignore=["job"])
    name = repr((code_digest(), task.__module__, task.__qualname__, sorted(settings.items())))
    jobs = {batch: functools.partial(_run, task, batch, settings) for batch in batches}

    pending = [job for batch, job in jobs.items() if not stored.check_call_in_cache(name, batch, 0)]
    if pending:
        solvers.warm_up()  # once, so that the workers find the kernels on disk
        with contextlib.closing(share_out(pending, is_ours)) as finished:
            bar = tqdm(
                finished, total=len(pending), leave=False, file=bar_stream(), disable=bars_hidden()
            )
            for batch, result in bar:
                jobs[batch] = functools.partial(tuple, (batch, result))
                stored(name, batch, jobs[batch])
    return np.concatenate([stored(name, batch, jobs[batch]) for batch in batches])


def _result(name: str, batch: tuple[int, ...], job: Job) -> np.ndarray:
    """What is stored. It is stored by this process, since a cluster's workers have other disks."""
    _, result = job()
    return result


def _is_ours(task: Task) -> bool:
    return str(getattr(task, "__module__", "")).startswith("scdesign.")


def _is_plain(setting: Any) -> bool:
    """Whether a setting's `repr` says all that there is to it."""
    if isinstance(setting, tuple):
        return all(map(_is_plain, setting))
    return isinstance(setting, str | numbers.Number)


@functools.cache
def code_digest() -> str:
    """A digest of the package's source and of the libraries that its numbers depend on."""
    digest = hashlib.sha256(" ".join(map(version, ("numpy", "scipy", "numba"))).encode())
    for source in sorted(PACKAGE.rglob("*.py"), key=Path.as_posix):
        digest.update(source.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


def _run(task: Task, batch: tuple[int, ...], settings: dict[str, Any]) -> tuple[Any, np.ndarray]:
    return batch, np.array([task(seed, **settings) for seed in batch])


def share_out(jobs: Sequence[Job], is_ours: bool) -> Generator[Any, None, None]:
    """Each job's result, as it ends, from the cluster or from this computer's cores."""
    checked = functools.partial(_with_code, code_digest())
    if address := os.environ.get("SCDESIGN_SCHEDULER"):
        # joblib's own backend for Dask would keep the work here if the cluster had one thread.
        from distributed import Client, as_completed  # Dask is optional

        with Client(address, timeout=CONNECT_SECONDS, set_as_default=False) as client:
            futures = client.map(checked, jobs, pure=False)
            client.wait_for_workers(1, CONNECT_SECONDS)  # some clusters start them only for a task
            yield from (future.result() for future in as_completed(futures, loop=client.loop))
        return
    count = min(len(jobs), workers() or joblib.cpu_count())
    if count > 1 and not is_ours:  # idle workers may hold an earlier copy of a user's module
        get_reusable_executor(reuse=True).shutdown()
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(count, batch_size=1, return_as="generator_unordered")
        yield from parallel(map(joblib.delayed(checked), jobs))


def _with_code(code: str, job: Job) -> Any:
    if code != code_digest():
        raise RuntimeError(
            "A worker has other code than this process: scdesign, numpy, scipy or numba differs. "
            "Install the same versions everywhere, and restart the kernel and the workers."
        )
    return job()
