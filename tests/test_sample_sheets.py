"""A file for each sample, and a table that says what each is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctotflow as ct
from ctotflow.analyses.arms import Arms
from ctotflow.reading.formats.opening import Format

pytestmark = pytest.mark.filterwarnings("ignore::ctotflow.ReliabilityWarning")


@pytest.fixture
def study(tmp_path, rng):
    samples = [
        (arm, day, rep) for arm in ("ctrl", "drug") for day in range(3) for rep in ("1.1", "1.10")
    ]
    sheet = pd.DataFrame(samples, columns=["arm", "day", "rep"])
    sheet["mass"] = (1 + sheet["day"] * (sheet["arm"] == "ctrl")) * np.tile([9, 11], 6)
    sheet.insert(0, "file", [f"{arm}_D{day}_rep{rep}.csv" for arm, day, rep in samples])
    for row in sheet.itertuples():
        points = rng.normal([2 * row.day, 0], size=(30, 2))
        pd.DataFrame(points, columns=["x", "y"]).to_csv(tmp_path / row.file, index=False)
    return [tmp_path / name for name in sheet["file"]], sheet[::-1]


@pytest.mark.parametrize(
    "spell",
    [str, lambda name: name[:-4], lambda name: f"C:\\elsewhere\\{name} "],
    ids=["name", "stem", "path"],
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_each_file_gets_its_time_condition_replicate_and_mass(study, tmp_path, spell, suffix):
    (files, sheet), path = study, tmp_path / f"sheet.{suffix}"
    sheet = sheet.assign(file=sheet["file"].map(spell))
    (sheet.to_csv if suffix == "csv" else sheet.to_excel)(path, index=False)
    data = ct.read(files, "day", samples=path, replicate="rep", masses="mass", quiet=True)
    assert data.features == ("x", "y") and data.sizes == (120, 120, 120)
    assert list(data.replicates.categories) == ["1.1", "1.10"]
    table = data.table(ct.estimate_times(data))
    assert (table["file"].str[:7] == table["arm"] + "_D" + table["day"].astype(str)).all()
    arms = Arms.of(data, "arm", None)
    assert_allclose(data.masses, [10, 15, 20])
    assert_allclose([part.masses for part in arms.parts(None).values()], [[10, 20, 30], [10] * 3])
    assert arms.lags()["scope"][0] == "replicates"


def test_an_evident_column_of_times_need_not_be_named(study):
    files, sheet = study
    data = ct.read(files, samples=sheet.rename(columns={"file": "sample"}), only={"arm": "drug"})
    assert data.labels == ("0", "1", "2") and data.sizes == (60, 60, 60)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sheet: sheet[1:], "no row for 'drug_D2_rep1.10.csv'"),
        (lambda sheet: pd.concat([sheet, sheet[:1].assign(file="lost.csv")]), "row for 'lost.csv'"),
        (lambda sheet: pd.concat([sheet, sheet[:1]]), "several rows for 'drug_D2_rep1.10.csv'"),
        (lambda sheet: sheet.drop(columns="file"), "No column of the sample sheet names the files"),
    ],
)
def test_a_sheet_that_does_not_fit_is_refused_before_a_file_is_opened(
    study, monkeypatch, change, message
):
    (files, sheet), opening = study, Format.open

    def open_only_the_sheet(self, source, *rest, **options):
        assert isinstance(source, pd.DataFrame)
        return opening(self, source, *rest, **options)

    monkeypatch.setattr(Format, "open", open_only_the_sheet)
    with pytest.raises(ct.InputError, match=message):
        ct.read(files, "day", samples=change(sheet))


def test_a_gap_in_the_sheet_is_reported_as_the_sheets(study):
    files, sheet = study
    sheet = sheet.assign(day=sheet["day"].where(sheet.index > 0))
    with pytest.raises(ct.InputError, match="sheet has no 'day' for 'ctrl_D0_rep1"):
        ct.read(files, "day", samples=sheet)
    assert ct.read(files, "day", samples=sheet, drop_missing=True).sizes == (90, 120, 120)


def test_a_column_of_the_files_is_not_overwritten(study):
    files, sheet = study
    with pytest.raises(ct.InputError, match="have a column 'x' too"):
        ct.read(files, "day", samples=sheet.assign(x=1))


def test_the_sheet_is_an_input_of_commands_and_of_runs(cli, run, study, tmp_path):
    files, sheet = study
    sheet.to_csv(path := tmp_path / "times.csv", index=False)
    assert "is an input" in cli(
        "times", *files, "--samples", path, "--out", tmp_path, "--overwrite"
    )
    paths = ",".join(map(str, files))
    assert (
        run("dataset=file", f"dataset.path=[{paths}]", f"dataset.samples={path}", "model=ot_cfm")
        == 0
    )
