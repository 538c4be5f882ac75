import shutil
import threading
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import petmr_plugins as petmr
from petmr_plugins.contest import cluster, statistics
from petmr_plugins.contest.cases import plan
from tests.petmr_plugins.contest.test_comparison import rows_of

distributed = pytest.importorskip("distributed")

GRID = [
    "--priors",
    "none,quadratic",
    "--vary",
    "prior.strength=0.5,8",
    "--seeds",
    3,
    "--set",
    "solver.iterations=3",
]


def without_times(folder):
    return [row for row in rows_of(folder / "results.csv") if row["metric"] != "seconds"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    settings = {
        "dimensions": 2,
        "voxel_mm": 5,
        "channels": ["pet", "t1"],
        "counts": 1e5,
        "coils": 2,
    }
    return petmr.simulate(tmp_path_factory.mktemp("source"), settings)


@pytest.fixture(scope="module")
def local(source, tmp_path_factory):
    from petmr_plugins.cli.main import main

    folder = tmp_path_factory.mktemp("local")
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in ("sweep", source, "-o", folder, *GRID, "--workers", 2)])
    assert not stop.value.code
    return folder


def test_the_table_is_tidy_and_the_curves_trade_noise_for_bias(local):
    rows = [
        row for row in without_times(local) if (row["channel"], row["metric"]) == ("pet", "nrmse")
    ]
    assert sorted((row["prior"], row["prior.strength"], row["seed"]) for row in rows) == [
        (*method, seed)
        for method in [("none", ""), ("quadratic", "0.5"), ("quadratic", "8")]
        for seed in "012"
    ]
    assert len({row["value"] for row in rows}) == 9
    curve = {
        row["method"][-1]: row
        for row in rows_of(local / "bias-noise.csv")
        if (row["channel"], row["region"]) == ("pet", "grey")
    }
    assert float(curve["8"]["noise"]) < float(curve["5"]["noise"])
    assert float(curve["8"]["bias"]) < float(curve["5"]["bias"]) < 0
    assert (local / "report.html").read_text().count("<img") == 2


def test_a_scheduler_gives_the_same_table_though_a_worker_is_killed(cli, source, local, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as remote,
        distributed.Client(remote, set_as_default=False) as client,
    ):
        killed = []

        def kill_a_busy_worker():
            for _ in range(3000):
                busy = [address for address, keys in client.processing().items() if keys]
                if busy and list(tmp_path.glob("cases/*/scores.json")):
                    (nanny,) = (n for n in remote.workers.values() if n.worker_address == busy[0])
                    psutil.Process(nanny.pid).kill()
                    killed.append(nanny)
                    return
                time.sleep(0.02)

        (killer := threading.Thread(target=kill_a_busy_worker, daemon=True)).start()
        outcome = cli(
            "sweep", source, "-o", tmp_path, *GRID, "--scheduler", remote.scheduler_address
        )
        killer.join()
    assert (outcome.status, len(killed)) == (0, 1), outcome.err
    assert without_times(tmp_path) == without_times(local)


def test_it_resumes_and_a_failed_case_does_not_stop_the_others(cli, source, local, tmp_path):
    folder = shutil.copytree(local, tmp_path / "sweep")
    records = sorted(folder.glob("cases/*/scores.json"))
    records[0].unlink()
    stamps = [path.stat().st_mtime_ns for path in records[1:]]
    (broken := shutil.copytree(source.parent, tmp_path / "broken") / "simulation.json").write_text(
        source.with_name("simulation.json")
        .read_text()
        .replace('"acceleration": null', '"acceleration": 99')
    )
    status, out, err = cli(
        "sweep", broken.with_name("study.toml"), source, "-o", folder, *GRID, "--workers", 1
    )
    assert (status, "18 cases: 8 were already done, and 9 failed" in out) == (1, True)
    assert err.count("too few lines to calibrate") == 9
    assert [path.stat().st_mtime_ns for path in records[1:]] == stamps
    assert [row for row in without_times(folder) if not row["error"]] == without_times(local)


def test_a_finished_sweep_starts_no_cluster_and_changed_inputs_are_new_cases(
    cli, source, local, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster, "_client", None)
    folder = shutil.copytree(local, tmp_path / "sweep")
    assert "9 were already done" in cli("sweep", source, "-o", folder, *GRID).out
    study = shutil.copytree(source.parent, tmp_path / "study") / "study.toml"

    def names():
        return [
            case.name
            for case in plan([study], ["tv"], folder, fixed={}, grid={}, seeds=None, channels=None)
        ]

    before = names()
    assert names() == before
    study.with_name("prompts.s").write_bytes(study.with_name("background.s").read_bytes())
    assert names() != before


def test_workers_share_their_machines_cores(tmp_path):
    client = SimpleNamespace(
        run=lambda *_: {"a": ("big", 16, True), "b": ("big", 16, True), "c": ("small", 2, True)},
        nthreads=lambda: {"a": 1, "b": 3, "c": 4},
    )
    assert cluster._threads_by_host(client, tmp_path, is_local=False) == {"big": 4, "small": 1}


def test_the_paired_test_is_exact_and_corrected():
    scored = [
        (
            SimpleNamespace(method=method, study="s", seed=seed, conditions={}),
            {"pet": {"nrmse": seed + shift * (1 + seed / 9)}},
        )
        for method, shift in (("a", 0), ("b", 0.01), ("c", 0))
        for seed in np.random.default_rng(len(method)).permutation(6)
    ]
    tests = {
        row["first"] + row["second"]: (row["p"], row["p_holm"])
        for row in statistics.paired_tests(scored)
    }
    # Six differences of one sign have the chance 2 / 2⁶, though each is tiny beside the spread.
    assert tests == {"ab": (2 / 64, 6 / 64), "ac": (1, 1), "bc": (2 / 64, 6 / 64)}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--seeds 2", "not made by petmr simulate"),
        ("--vary prior.strength=1,-1", "cannot be -1"),
        ("--vary prior.strength", "write TABLE.KEY=A,B"),
        ("--vary prior.strength=1,2 --set prior.strength=3", "both set and varied"),
    ],
)
def test_mistakes_are_refused_before_any_case(cli, study_file, tmp_path, options, words):
    status, _, err = cli(
        "sweep", study_file, "--priors", "tv", "-o", tmp_path / "out", *options.split()
    )
    assert (status, words in err, (tmp_path / "out").exists()) == (2, True, False), err
