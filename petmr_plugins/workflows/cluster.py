"""A Dask cluster, and the threads of its workers."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from socket import gethostname
from typing import Any

from ..base.errors import InputError, install_line
from ..base.threads import core_count, limit_libraries, thread_count

_CONNECTING_SECONDS, _WORKER_SECONDS = 10, 120
_WORKER_ENVIRONMENT = {
    # Dask's own setting returns freed arrays to the system at once, at a third of the time.
    "MALLOC_TRIM_THRESHOLD_": 2**28,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), 1),
}


def check_dask(purpose: str = "a sweep") -> None:
    if not find_spec("distributed"):
        raise InputError(f"{purpose} needs Dask. {install_line('sweep', 'distributed')}")


@contextmanager
def dask_client(scheduler: str | None, workers: int) -> Iterator[Any]:
    from dask import config
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(
                config.set({"distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT})
            )
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,  # arrays inside a task cannot be spilled, only killed
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(cluster).scheduler_address
        try:
            client = stack.enter_context(Client(scheduler, timeout=_CONNECTING_SECONDS))
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"no Dask scheduler with a worker answers at {scheduler} ({error}). Check the "
                "address, and start its workers."
            ) from None
        yield client


def threads_by_host(client: Any, folder: Path, *, is_local: bool) -> dict[str, int]:
    """Each task's share of its machine's cores."""
    try:
        found = client.run(_look_around, folder)
    except Exception as error:
        raise InputError(
            f"the workers cannot run this ({error!r}). Install petmr-plugins there."
        ) from None
    if not all(sees for _, _, sees in found.values()):
        raise InputError(f"not every worker sees {folder}. Use a folder that all of them share.")
    slots: Counter[str] = Counter()
    for address, count in client.nthreads().items():
        slots[found[address][0] if address in found else ""] += count
    return {
        host: max(1, (thread_count() if is_local else cores) // slots[host])
        for host, cores, _ in found.values()
        if slots[host]
    }


def take_share(threads: Mapping[str, int]) -> None:
    """In a worker, with what `threads_by_host` gave."""
    os.environ["PETMR_THREADS"] = str(threads.get(gethostname(), 1))
    limit_libraries()


def _look_around(folder: Path) -> tuple[str, int, bool]:
    return gethostname(), core_count(), folder.is_dir()
