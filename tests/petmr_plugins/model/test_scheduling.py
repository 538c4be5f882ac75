import threading

import pytest

import petmr_plugins as petmr


class Safe(petmr.Prior):
    thread_safe = True
    images_held: float = 0

    def working_images(self, grid, modality):
        return self.images_held


class Heir(Safe):
    pass


@pytest.mark.parametrize(
    ("prior", "threads"), [(Safe(), 2), (Heir(), 1), (petmr.Prior(), 1), (Safe(images_held=1e6), 1)]
)
def test_a_round_is_the_same_at_once_and_one_by_one(prior, threads, study, monkeypatch):
    monkeypatch.setattr("petmr_plugins.base.threads._LIBRARY_VARIABLES", ())
    monkeypatch.setenv("PETMR_THREADS", "2")
    pet, t1 = study.channels.values()
    four = petmr.Study({"t1": t1, "pet": pet, "t2": t1, "late": pet})
    first, saw, workers = petmr.first_images(four, petmr.State({})), {}, set()
    all_there = threading.Barrier(threads, timeout=60)

    def update(name, images):
        all_there.wait()
        workers.add(threading.current_thread())
        saw[name] = [other for other in images if images[other] is not first[other]]
        return 2 * images[name]

    images = petmr.in_turn(four, prior, first, update)
    assert saw == {"t1": [], "pet": [], "t2": ["t1"], "late": ["pet"]}
    assert list(images) == list(four.channels)
    assert all((images[name] == 2 * first[name]).all() for name in images)
    assert len(workers) == threads
