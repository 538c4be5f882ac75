"""Running cases on Dask."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ...base.errors import PetmrError
from ...base.threads import thread_count
from ..cluster import dask_client, threads_by_host
from .cases import Case
from .tasks import make_dataset, run_case


def run_cases(
    cases: Sequence[Case], folder: Path, *, scheduler: str | None, workers: int | None
) -> Iterator[tuple[Case, str | None]]:
    """Each case as it ends, with what went wrong if anything did."""
    from distributed import KilledWorker, as_completed

    with dask_client(scheduler, min(workers or thread_count(), len(cases))) as client:
        threads = threads_by_host(client, folder, is_local=scheduler is None)
        datasets, futures = {}, {}
        for case in cases:
            if (path := case.dataset.path) not in datasets:
                datasets[path] = client.submit(make_dataset, case.dataset, threads, pure=False)
            future = client.submit(run_case, case, folder, threads, datasets[path], pure=False)
            futures[future] = case
        for future in as_completed(futures):
            case = futures[future]
            try:
                yield case, future.result()
            except KilledWorker:
                yield case, "it killed each worker that tried it; perhaps memory ran out."
            except Exception as error:
                raise PetmrError(
                    f"the cluster failed ({error!r}). Run the same command again to resume."
                ) from error
