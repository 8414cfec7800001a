"""The command `strata`, which runs the authors' 10,000 searches for strata again."""

import contextlib
import functools
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from scdesign.basics.environment import bars_hidden
from scdesign.paper import authors_strata
from scdesign.paper.authors_strata import COUNTS, SEEDS, Key, read_strata, write_strata
from scdesign.paper.comparisons import papers_distances
from scdesign.paper.montecarlo import share_out

from . import RunError
from .regenerate import absence_of

SEEDS_PER_LINE = 10  # of progress, where no bar can be drawn


def complete_strata(path: Path) -> None:
    """Add to the file the searches that it lacks, and save it after every seed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path.with_name(f".{path.name}.lock"), blocking=False):
            _complete(path)
    except Timeout:
        raise RunError(f"Another run is writing {path}. Let it finish, or name another.") from None
    except (ValueError, RuntimeError) as error:  # from a damaged file, or from the cluster
        raise RunError(str(error)) from None


def _complete(path: Path) -> None:
    searches = read_strata(path) if path.exists() else {}
    wanted = [(data, m, seed) for data in COUNTS for seed in SEEDS for m in COUNTS[data]]
    missing = [key for key in wanted if key not in searches]
    print(f"{path} has {len(searches):,} of the {len(wanted):,} searches.", flush=True)
    absence = absence_of("Walmart") if any(data == "walmart" for data, _, _ in missing) else None
    jobs = _jobs([key for key in missing if not (absence and key[0] == "walmart")])
    if jobs:
        write_strata(path, searches)  # so that a folder that cannot be written fails at once
        bar = tqdm(total=len(wanted), initial=len(searches), unit="search", disable=bars_hidden())
        with bar, contextlib.closing(share_out(jobs, is_ours=True)) as results:
            for count, found in enumerate(results, start=1):
                searches |= found
                write_strata(path, searches)
                bar.update(len(found))
                if bar.disable and (count % SEEDS_PER_LINE == 0 or count == len(jobs)):
                    print(f"{len(searches):,} of {len(wanted):,} searches are done.", flush=True)
    if absence:
        raise RunError(f"The simulation's searches are in {path}, but not Walmart's. {absence}")
    shipped = authors_strata.shipped()
    same = sum(shipped.get(key) == found for key, found in searches.items())
    print(
        f"The file is complete. {same:,} of its rows are the same as those that the project ships."
    )


def _jobs(missing: list[Key]) -> list[functools.partial]:
    """A job for each seed, whose searches share their random numbers.

    It carries the distances with it, so that a cluster's workers need no data.
    """
    counts: dict[tuple[str, int], list[int]] = {}
    for data, m, seed in missing:
        counts.setdefault((data, seed), []).append(m)
    distances = functools.cache(papers_distances)
    jobs = []
    for (data, seed), own in counts.items():
        apart = distances(data, 1 if data == "walmart" else seed)  # the stores never change
        jobs.append(functools.partial(authors_strata.replay, data, seed, own, apart))
    return jobs
