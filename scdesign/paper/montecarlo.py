"""Running replications on every core or on a cluster, and keeping them for the next run."""

import contextlib
import functools
import hashlib
import io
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
from scdesign.basics.files import PACKAGE, write_atomically
from scdesign.notebook import output_folder

BATCH = 25  # replications stored together: an interrupted run loses under a second
LEAST_BATCHES = 32  # of a user's task, which may be slow, so that every core gets some
SEAL_BYTES = 32
Task = Callable[..., np.ndarray]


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
    folder = output_folder("SCDESIGN_STORE", "store")
    code = code_digest()

    def path(batch: tuple[int, ...]) -> Path:
        key = repr((code, task.__module__, task.__qualname__, sorted(settings.items()), batch))
        return folder / f"{task.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bin"

    results = {batch: _load(path(batch)) if is_ours else None for batch in batches}
    pending = [batch for batch in batches if results[batch] is None]
    if pending:
        solvers.warm_up()  # once, so that the workers find the kernels on disk
        jobs = [functools.partial(_run, task, batch, settings, code) for batch in pending]
        with contextlib.closing(share_out(jobs, code, is_ours)) as finished:
            bar = tqdm(
                finished, total=len(pending), leave=False, file=bar_stream(), disable=bars_hidden()
            )
            for batch, result in bar:
                if is_ours:
                    _store(path(batch), result)
                results[batch] = result
    return np.concatenate(list(map(np.asarray, results.values())))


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


def _run(
    task: Task, batch: tuple[int, ...], settings: dict[str, Any], code: str
) -> tuple[tuple[int, ...], np.ndarray]:
    _require_code(code)
    return batch, np.array([task(seed, **settings) for seed in batch])


def _require_code(code: str) -> None:
    if code != code_digest():
        raise RuntimeError(
            "A worker has other code than this process: scdesign, numpy, scipy or numba differs. "
            "Install the same versions everywhere, and restart the kernel and the workers."
        )


def share_out(
    jobs: Sequence[Callable[[], Any]], code: str, is_ours: bool
) -> Generator[Any, None, None]:
    """Each job's result, as it ends, from the cluster or from this computer's cores."""
    if address := os.environ.get("SCDESIGN_SCHEDULER"):
        from .dask_cluster import run_on_cluster  # Dask is optional

        yield from run_on_cluster(address, jobs, check=functools.partial(_require_code, code))
    else:
        count = min(len(jobs), workers() or joblib.cpu_count())
        if count > 1 and not is_ours:  # idle workers may hold an earlier copy of a user's module
            get_reusable_executor(reuse=True).shutdown()
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            parallel = joblib.Parallel(count, batch_size=1, return_as="generator_unordered")
            yield from parallel(joblib.delayed(job)() for job in jobs)


def _store(path: Path, result: np.ndarray) -> None:
    content = io.BytesIO()
    np.save(content, result)
    try:
        write_atomically(path, _seal(path, content.getvalue()) + content.getvalue())
    except PermissionError:
        # Another run may have stored this batch, and Windows replaces no file that is being read.
        if _load(path) is None:
            raise


def _load(path: Path) -> np.ndarray | None:
    """A stored batch, or None if it is absent or damaged."""
    stored = path.read_bytes() if path.is_file() else b""
    seal = stored[:SEAL_BYTES]
    content = stored[SEAL_BYTES:]
    return np.load(io.BytesIO(content)) if seal == _seal(path, content) else None


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
