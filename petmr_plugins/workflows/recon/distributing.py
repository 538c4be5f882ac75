"""Time frames on a Dask cluster."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...base.errors import PetmrError
from ...running.frame_files import Frame
from ...running.frames import FrameJob, Runner, in_order
from ..cluster import check_dask, dask_client, take_share, threads_by_host


@contextmanager
def frame_runner(scheduler: str | None, data: Sequence[Path]) -> Iterator[Runner]:
    """The workers read their frames from `data`, and send back the images."""
    if scheduler is None:
        yield in_order
        return
    check_dask("--scheduler")
    from distributed import as_completed

    def run(job: FrameJob, indices: Sequence[int]) -> Iterator[tuple[int, Frame]]:
        shared = client.scatter(job, hash=False)
        futures = {client.submit(_frame, shared, n, threads, pure=False): n for n in indices}
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except PetmrError:
                raise
            except Exception as error:
                raise PetmrError(f"the cluster failed ({error!r}).") from error

    with dask_client(scheduler, 1) as client:
        threads = threads_by_host(client, data[0].parent, is_local=False)
        yield run


def _frame(job: FrameJob, index: int, threads: Mapping[str, int]) -> Frame:
    take_share(threads)
    return job(index)
