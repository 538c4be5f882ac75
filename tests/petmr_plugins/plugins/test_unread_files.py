import h5py
import pytest

import petmr_plugins as petmr


@pytest.mark.parametrize("name", ["LIST0000.BLF", "SINO0000", "rdf.h5"])
def test_ges_raw_pet_is_named_with_the_way_to_convert_it(tmp_path, name):
    with h5py.File(tmp_path / name, "w") as file:
        file["HeaderData/ExamData/manufacturer"] = "GE MEDICAL SYSTEMS"
    with pytest.raises(petmr.InputError, match=r"GE's raw PET \(RDF\).*lm_to_projdata"):
        petmr.read(tmp_path / name)


@pytest.mark.parametrize("line", ["a" + ".a" * 3000 + " = 1", "a = " + "[" * 99 + "]" * 99])
def test_a_study_file_that_is_nested_absurdly_is_refused_by_name(tmp_path, line):
    (tmp_path / "deep.toml").write_text(f"[prior]\n{line}")
    with pytest.raises(petmr.InputError, match=r"deep\.toml: .* levels deep"):
        petmr.load_study(tmp_path / "deep.toml")
