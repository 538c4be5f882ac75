import shutil
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import petmr_plugins as petmr
from petmr_plugins.workflows.contest import cases, cluster, statistics, sweep, tasks
from petmr_plugins.workflows.contest.cases import Dataset, plan
from petmr_plugins.workflows.contest.methods import prepared
from tests.petmr_plugins.workflows.contest.test_comparison import rows_of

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
    monkeypatch.setattr(cluster, "dask_client", None)
    folder = shutil.copytree(local, tmp_path / "sweep")
    assert "9 were already done" in cli("sweep", source, "-o", folder, *GRID).out
    study = shutil.copytree(source.parent, tmp_path / "study") / "study.toml"

    def names():
        return [case.name for case in planned([study])]

    before = names()
    assert names() == before
    study.with_name("prompts.s").write_bytes(study.with_name("background.s").read_bytes())
    assert names() != before


def planned(studies, prior="tv", **options):
    options = {"fixed": {}, "grid": {}, "seeds": None, "channels": None} | options
    return plan(studies, [prior], studies[0].parent / "out", **options)


def test_an_edited_plugin_makes_new_cases(source, monkeypatch):
    (before,) = planned([source])
    with monkeypatch.context() as patch:
        read = Path.read_bytes
        patch.setattr(Path, "read_bytes", lambda p: read(p) + b"#" * (p.name == "norms.py"))
        cases.source_digest.cache_clear()
        assert planned([source])[0].name != before.name
    cases.source_digest.cache_clear()
    assert planned([source])[0].name == before.name


def test_a_changed_file_behind_a_thinned_study_makes_new_cases(source, tmp_path):
    full = shutil.copytree(source.parent, tmp_path / "full")
    thin = petmr.simulate(tmp_path / "thin", {"thin": full / "study.toml", "dose": 0.5})
    (before,) = planned([thin], seeds=[0])
    (full / "prompts.s").write_bytes((full / "background.s").read_bytes())
    assert planned([thin], seeds=[0])[0].dataset != before.dataset


def test_edits_that_a_new_drawing_would_lose_are_refused(source, tmp_path):
    study = shutil.copytree(source.parent, tmp_path / "study") / "study.toml"
    study.write_text(f"# A remark\n{study.read_text()}")
    first, second = planned([study, source], seeds=[0])
    assert first.dataset.path.parent.name == second.dataset.path.parent.name
    assert first.dataset.measurement == second.dataset.measurement, "so they are one pair"
    study.write_text(study.read_text().replace("4.5", "6"))
    with pytest.raises(petmr.InputError, match="would lose the edits"):
        planned([study], seeds=[0])


def test_a_setting_for_one_channel_outlasts_a_varied_one_for_all(source):
    fixed = {"prior.strength.pet": 2, "simulate.voxel_mm.pet": 6}
    (case,) = planned([source], fixed=fixed, grid={"prior.strength": [3], "simulate.voxel_mm": [4]})
    prior = prepared(source, "tv", case.settings, None)[1].prior
    for setting, wanted in ((prior.strength, [2, 3]), (case.dataset.recipe["voxel_mm"], [6, 4])):
        assert [petmr.for_channel(setting, name, None) for name in ("pet", "t1")] == wanted


def run_here(waiting, folder, **_):
    """The workers' tasks in this process, which is quicker than starting a cluster."""
    for case in waiting:
        yield case, tasks.run_case(case, folder, {}, tasks.make_dataset(case.dataset, {}))


def test_thinnings_give_the_noise_of_new_scans_and_count_as_one(cli, source, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep, "run_cases", run_here)
    monkeypatch.setattr(tasks, "_guarded", lambda work, _: work())
    with pytest.warns(petmr.PetmrWarning, match="the readouts fall by"):
        half = petmr.simulate(tmp_path / "half", {"thin": source, "dose": 0.5, "acceleration": 50})
    noise = {}
    for name, study in (("thin", half), ("new", source)):
        options = ["--priors", "none", "--seeds", 4, "-o", tmp_path / name]
        options += ["--set", "simulate.counts=5e4"] * (name == "new")
        assert cli("sweep", study, *options).status == 0
        rows = rows_of(tmp_path / name / "bias-noise.csv")
        noise[name] = {r["channel"]: float(r["noise"]) for r in rows if r["region"] == "grey"}
    assert noise["thin"] == pytest.approx({"pet": noise["new"]["pet"]}, rel=0.12)
    curves = (tmp_path / "new" / "bias-noise.csv").read_text()
    shutil.rmtree(tmp_path / "new" / "studies")
    assert cli("sweep", source, *options).status == 0
    assert (tmp_path / "new" / "bias-noise.csv").read_text() == curves
    assert len({case.dataset.measurement for case in planned([half], seeds=[0, 1])}) == 1
    assert "the readouts fall by" in (tmp_path / "thin" / "report.html").read_text()
    assert '"p_holm"' in (tmp_path / "thin" / "wilcoxon.csv").read_text()


def test_a_folder_of_other_cases_is_not_taken_for_a_sweep(cli, source, tmp_path):
    (tmp_path / "cases").mkdir()
    (tmp_path / "results.csv").write_text("mine")
    assert cli("sweep", source, "-o", tmp_path, *GRID).status == 2
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_workers_share_their_machines_cores(tmp_path):
    client = SimpleNamespace(
        run=lambda *_: {"a": ("big", 16, True), "b": ("big", 16, True), "c": ("small", 2, True)},
        nthreads=lambda: {"a": 1, "b": 3, "c": 4},
    )
    assert cluster.threads_by_host(client, tmp_path, is_local=False) == {"big": 4, "small": 1}


def test_the_paired_test_is_exact_and_corrected():
    scored = [
        (
            SimpleNamespace(method=method, dataset=Dataset(Path(str(seed)), None), conditions={}),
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
        ("--seeds 2 --vary simulate.seed=1,2", "would replace simulate.seed"),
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
