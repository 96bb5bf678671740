import json

import pandas as pd
import pytest

from glmr.errors import GlmrError
from glmr.readers import DATASET_NAMES, data, datasets


def test_the_listing_has_every_set():
    assert tuple(data().index) == DATASET_NAMES
    assert set(DATASET_NAMES) == {path.stem for path in datasets.FOLDER.glob("*.csv")}
    assert data().loc[["admissions", "bliss", "gala"], "Rows"].tolist() == [12, 5, 30]


@pytest.mark.parametrize("name", DATASET_NAMES)
def test_a_description_fits_its_file(name):
    about = json.loads((datasets.FOLDER / f"{name}.json").read_text("utf-8"))
    cells = pd.read_csv(datasets.FOLDER / f"{name}.csv", dtype=str, keep_default_na=False)
    assert about.keys() <= {"title", "factors", "ordered", "row_names"}
    assert f"## {name}\n" in (datasets.FOLDER / "README.md").read_text("utf-8")
    for column, levels in (about.get("factors", {}) | about.get("ordered", {})).items():
        assert set(cells[column]) <= {*levels, "NA", ""}


def test_two_files_make_a_data_set(tmp_path, monkeypatch):
    about = {"title": "New", "factors": {"herd": ["2", "10"]}, "ordered": {"pain": ["None", "Mild", "Bad"]}}
    (tmp_path / "new.json").write_text(json.dumps(about))
    (tmp_path / "new.csv").write_text("herd,pain,sex,x\n10,Mild,M,1\n2,None,F,NA\n")
    monkeypatch.setattr(datasets, "FOLDER", tmp_path)
    monkeypatch.setattr(datasets, "DATASET_NAMES", ("new",))
    expected = {
        "herd": pd.Categorical(["10", "2"], ["2", "10"]),
        "pain": pd.Categorical(["Mild", "None"], ["None", "Mild", "Bad"], ordered=True),
        "sex": pd.Categorical(["M", "F"]),
        "x": [1, None],
    }
    pd.testing.assert_frame_equal(data("new"), pd.DataFrame(expected, index=[1, 2]))


def test_rows_and_levels_are_as_in_r():
    admissions = data("admissions")
    assert list(admissions.index) == list(range(1, 13))
    assert list(admissions["sex"].cat.categories) == ["F", "M"]
    assert list(admissions["dept"].cat.categories) == list("ABCDEF")
    assert data("gala").index[24] == "SantaCruz"
    assert data("gala").columns[0] == "Species"


def test_each_call_gives_a_fresh_frame():
    changed = data("bliss")
    changed.loc[1, "dead"] = 99
    assert data("bliss").loc[1, "dead"] == 2


@pytest.mark.parametrize(("name", "message"), [("blis", "Did you mean 'bliss'"), (["gala"], "must be text")])
def test_a_wrong_name_is_explained(name, message):
    with pytest.raises(GlmrError, match=message):
        data(name)
