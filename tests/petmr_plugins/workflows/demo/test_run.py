import petmr_plugins as petmr
from petmr_plugins.workflows.demo.comparison import nrmse


def test_the_demo_shows_joint_reconstruction_beating_separate(cli, tmp_path):
    outcome = cli("demo", "-o", tmp_path)
    assert (outcome.status, outcome.err) == (0, "")
    assert "Separate and joint" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for name in ("pet.nii.gz", "t1.nii.gz", "t2.nii.gz"):
        truth = petmr.read(tmp_path / "study" / "truth" / name)
        joint, separate = (
            petmr.read(folder / name) for folder in (tmp_path, tmp_path / "separate")
        )
        assert joint.grid.matches(truth.grid)
        assert nrmse(joint, truth) < 0.9 * nrmse(separate, truth)
    assert cli("demo", "-o", tmp_path).status == 2
