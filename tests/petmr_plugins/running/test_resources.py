"""Threads, memory and the cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import petmr_plugins as petmr
from tests.checks import relative_error


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_the_thread_setting_reaches_libraries_loaded_before_and_after():
    code = (
        "import numpy, petmr_plugins, scipy.linalg, finufft, threadpoolctl\n"
        "print({pool['num_threads'] for pool in threadpoolctl.threadpool_info()})"
    )
    assert python(code, PETMR_THREADS="1", OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2") == "{1}\n"


def test_a_joint_result_is_the_same_on_any_number_of_threads(pristine_study_file, monkeypatch):
    # They would outlast the test.
    monkeypatch.setattr("petmr_plugins.base.threads._LIBRARY_VARIABLES", ())
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("PETMR_THREADS", threads)
        results.append(petmr.reconstruct(petmr.load_study(pristine_study_file)))
    for name, image in results[0].items():
        assert relative_error(results[1][name].array, image.array) < 1e-5


def test_a_study_that_cannot_fit_is_refused_before_it_is_built(cli, study_file, monkeypatch):
    monkeypatch.setenv("PETMR_MEMORY_GIB", "4")
    fine = ["channels.pet.shape=[90,500,500]", "channels.pet.voxel_size_mm=[0.4,0.26,0.26]"]
    arguments = [part for each in (*fine, "prior.neighbourhood=5") for part in ("--set", each)]
    status, _, err = cli("recon", study_file, "-o", study_file.parent / "out", *arguments)
    assert status == 2
    assert "study.toml: this run needs at least 4.1 GiB of memory, and has 4.0" in err
    assert "'pet' (90 × 500 × 500 voxels)" in err
    assert "prior.neighbourhood" in err
    assert not (study_file.parent / "out").exists()


def test_the_limit_holds_in_python_and_for_a_single_array(study, monkeypatch):
    monkeypatch.setenv("PETMR_MEMORY_GIB", "0.2")
    with pytest.raises(petmr.InputError, match=r"needs at least 0\.3 GiB"):
        petmr.reconstruct(study)
    with pytest.raises(petmr.InputError, match=r"need at least 0\.5 GiB"):
        petmr.check_size("the scan", (512, 512, 512))
    monkeypatch.setenv("PETMR_MEMORY_GIB", "lots")
    with pytest.raises(petmr.InputError, match="PETMR_MEMORY_GIB is 'lots'"):
        petmr.reconstruct(study)


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is set as on Linux")
def test_a_read_only_installation_compiles_once(tmp_path):
    package = Path(petmr.__file__).parent
    copy = shutil.copytree(package, tmp_path / package.name, ignore=lambda *_: ["__pycache__"])
    (copy / "kernels" / "__pycache__").touch()  # not even root can make a folder there now
    code = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import petmr_plugins as petmr\n"
        "print(petmr.GaussianBlur(petmr.Grid.centred((1, 1, 1), 1), 2)([[[7]]]))"
    )
    settings = {"NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": ""}
    first, second = (python(code, XDG_CACHE_HOME=str(tmp_path), **settings) for _ in range(2))
    assert "saved" in first
    assert "saved" not in second
    assert "loaded" in second
    nowhere = python(code, XDG_CACHE_HOME=str(copy / "py.typed"), **settings)
    assert "Set NUMBA_CACHE_DIR" in nowhere
    assert "[[[7.]]]" in nowhere


def test_a_kernel_is_compiled_anew_when_one_that_it_calls_has_changed(tmp_path):
    header = "from petmr_plugins import compiled\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import factor\n@compiled\ndef scaled(x): return factor() * x"
    )
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
    for factor in (2, 30):
        (tmp_path / "inner.py").write_text(f"{header}@compiled\ndef factor(): return {factor}")
        assert python(f"{code}import outer; print(outer.scaled(7))") == f"{7 * factor}\n"


def test_the_rows_of_a_users_own_data_are_not_taken_for_coils(monkeypatch):
    monkeypatch.setenv("PETMR_MEMORY_GIB", "0.35")
    grid = petmr.Grid.centred((1000, 5, 5), 1)
    ones = np.ones(grid.shape)
    channel = petmr.Channel(grid, petmr.Diagonal(ones), ones, petmr.Gaussian(1))
    assert np.allclose(petmr.reconstruct(petmr.Study({"mr": channel}), "none")["mr"].array, 1)


@pytest.mark.parametrize("failing", [0, 5, 11])
def test_an_error_in_any_thread_reaches_the_caller(failing, monkeypatch):
    monkeypatch.setenv("PETMR_THREADS", "3")
    with pytest.raises(ZeroDivisionError):
        petmr.in_threads(lambda start, stop: 1 / (start - failing), 12, pieces=4)


def test_work_in_threads_may_share_out_work_itself():
    code = (
        "import faulthandler, threading, petmr_plugins as petmr\n"
        "faulthandler.dump_traceback_later(60, exit=True)\n"
        "both, done = threading.Barrier(2), []\n"
        "def work(*_): both.wait(); petmr.in_threads(lambda *part: done.extend(range(*part)), 3)\n"
        "petmr.in_threads(work, 2); print(sorted(done))"
    )
    assert python(code, PETMR_THREADS="2") == "[0, 0, 1, 1, 2, 2]\n"


@pytest.mark.parametrize(("backend", "threads"), [("native", 2), ("pynufft", 1)])
def test_native_models_alone_are_built_at_once(backend, threads, pristine_study_file, monkeypatch):
    import threadpoolctl

    from petmr_plugins.studyfile.correcting import _Corrector

    monkeypatch.setattr("petmr_plugins.base.threads._LIBRARY_VARIABLES", ())
    monkeypatch.setenv("PETMR_THREADS", "2")
    builders, limiters, begun = set(), set(), threading.Barrier(threads, timeout=60)
    build, limit = _Corrector.parts, threadpoolctl.threadpool_limits

    def channel(self, name):
        if threading.current_thread() not in builders:
            builders.add(threading.current_thread())
            begun.wait()
        return build(self, name)

    def limits(*arguments):
        limiters.add(threading.current_thread())
        return limit(*arguments)

    monkeypatch.setattr(_Corrector, "parts", channel)
    monkeypatch.setattr(threadpoolctl, "threadpool_limits", limits)
    petmr.load_study(pristine_study_file, overrides={"channels.t1.backend": backend})
    assert len(builders) == threads
    assert limiters == {threading.current_thread()}  # beside an import, it could deadlock


@pytest.mark.parametrize(
    "study",
    [
        "petmr.load_study(sys.argv[1])",
        "petmr.Study({'pet': dense_poisson_channel()[0], 'mr': dense_gaussian_channel()[0]})",
    ],
    ids=["loaded", "made of arrays"],
)
def test_no_two_tasks_can_be_first_to_import_a_library(study, pristine_study_file, tmp_path):
    code = f"""
import sys, threading, petmr_plugins as petmr
from tests.phantoms import dense_gaussian_channel, dense_poisson_channel
class Watch:
    def find_spec(name, *_):
        if any(each.name.startswith("petmr-task") for each in threading.enumerate()):
            print(name)
sys.meta_path.insert(0, Watch)
sys.argv[1:] = [{str(pristine_study_file)!r}]
solver = petmr.get_solver("reweighted", {{"iterations": 1}})
petmr.reconstruct({study}, "quadratic", solver).save({str(tmp_path / "out")!r})
"""
    late = set(python(code, PETMR_THREADS="2", PYTHONPATH=str(Path(__file__).parents[3])).split())
    assert "nibabel" in late, "only the task that writes the images uses it"
    assert not late & {"numba", "scipy", "scipy.fft", "scipy.linalg", "scipy.ndimage", "PIL"}


def test_tasks_side_by_side_run_at_once_and_share_the_threads(monkeypatch):
    monkeypatch.setenv("PETMR_THREADS", "4")
    both = threading.Barrier(2, timeout=60)

    def task():
        both.wait()
        share = petmr.thread_count()
        both.wait()
        return share

    assert petmr.side_by_side([task, task]) == [2, 2]
    with pytest.raises(ZeroDivisionError):
        petmr.side_by_side([int, lambda: 1 / 0])
    assert petmr.thread_count() == 4


def test_the_caller_takes_up_tasks_that_are_still_waiting(monkeypatch):
    monkeypatch.setenv("PETMR_THREADS", "2")
    has_begun, is_done = threading.Event(), threading.Event()

    def long():
        has_begun.set()
        return is_done.wait(60)

    tasks = [lambda: has_begun.wait(60), long, lambda: is_done.set() or "last"]
    assert petmr.side_by_side(tasks) == [True, True, "last"]
