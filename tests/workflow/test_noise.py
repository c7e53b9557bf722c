"""`noise` against simulated noise and a dense likelihood, from every kind of file."""

import json
import tomllib

import nibabel
import numpy as np
import pytest
from scipy.linalg import null_space, toeplitz
from scipy.optimize import minimize
from scipy.signal import butter, filtfilt
from trials.tasks import simple
from typer.testing import CliRunner

from distsearch import InputError, fit_noise, load_job
from distsearch.cli.app import app


def covariance(scans, tr, share, seconds):
    return share * toeplitz(np.exp(-np.arange(scans) * tr / seconds)) + (1 - share) * np.eye(scans)


def simulated(scans=200, series=24, tr=2.0, share=0.65, seconds=5.0):
    """With an SD of 10 about a level of 1000, and some drift."""
    white = np.random.default_rng(scans).standard_normal((scans, series))
    drift = 30 * np.linspace(-1, 1, scans)[:, None] ** 2 - 10
    return 1000 + drift + 10 * np.linalg.cholesky(covariance(scans, tr, share, seconds)) @ white


def saved(folder, table, name="run.npy"):
    np.save(folder / name, table)
    return folder / name


def keys(fit):
    return [fit[key] for key in ("slow_share", "slow_seconds", "tsnr")]


TABLE = simulated().round(2)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return pytest.approx(keys(fit_noise(saved(tmp_path_factory.mktemp("noise"), TABLE), 2.0)), rel=1e-4)


@pytest.mark.parametrize(("tr", "share", "seconds"), [(2.0, 0.65, 5.0), (0.72, 0.24, 3.0), (1.0, 0.85, 10.0)])
def test_known_noise_is_recovered_from_runs_of_unlike_lengths(tmp_path, tr, share, seconds):
    files = [saved(tmp_path, simulated(scans, 100, tr, share, seconds), f"{scans}.npy") for scans in (300, 420)]
    fit = fit_noise(files, tr, high_pass=128)
    assert fit["slow_share"] == pytest.approx(share, abs=0.03)
    assert fit["slow_seconds"] == pytest.approx(seconds, rel=0.12)
    assert fit["notes"] == []


def test_the_fit_maximises_the_likelihood_of_the_error_contrasts(expected):
    free = null_space(np.vander(np.linspace(-1, 1, len(TABLE)), 3).T)
    sd = (free @ free.T @ TABLE).std(axis=0)
    contrasts = free.T @ TABLE / sd

    def deviance(point):
        own = free.T @ covariance(len(TABLE), 2.0, *point) @ free
        return len(own) * np.log((contrasts * np.linalg.solve(own, contrasts)).mean()) + np.linalg.slogdet(own)[1]

    best = minimize(deviance, [0.6, 4.0], method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-9}).x
    assert [*best, np.median(TABLE.mean(axis=0) / sd)] == expected


def text(separator, header="", before=lambda scan: [], mark="."):
    rows = ([*before(scan), *(str(x).replace(".", mark) for x in row)] for scan, row in enumerate(TABLE))
    return header + "\n".join(map(separator.join, rows)) + "\n"


NAMES = [f"region{number}" for number in range(24)]
TEXTS = {
    "plain.txt": text(" "),
    "afni.1D": text("  ", "# 3dmaskave\n", lambda scan: [""]),
    "named.tsv": text("\t", "\t".join(["File", "time", *NAMES]) + "\n", lambda scan: ["a.nii", str(2 * scan)]),
    "pandas.csv": text(",", "," + ",".join(map(str, range(24))) + "\n", lambda scan: [str(scan)]),
    "excel.csv": text(";", "Pilot\n" + ";".join(NAMES) + "\n", mark=",").replace("\n", "\r\n"),
    "gaps.csv": text(",", before=lambda scan: ["n/a" if scan in (5, 70) else str(scan % 7), "0"]),
    "total.csv": text(",", before=lambda scan: ["a.nii"]) + ",".join(["Total", *map(str, TABLE.sum(axis=0))]),
    "spaced.txt": text(" ").replace("\n", "\n\n"),
    "thousands.tsv": "".join("\t".join(f"{x:,.2f}" for x in row) + "\n" for row in TABLE),
}


@pytest.mark.parametrize("name", TEXTS)
def test_every_spelling_of_a_table_gives_the_same_fit(tmp_path, name, expected):
    (tmp_path / name).write_text(TEXTS[name])
    assert keys(fit_noise(tmp_path / name, 2.0)) == expected


def test_an_image_is_read_in_pieces_with_or_without_a_mask(tmp_path, expected, monkeypatch):
    monkeypatch.setattr("distsearch.timing.time_series.images.PIECE_VALUES", 7 * 60)
    volumes, inside = np.random.default_rng(0).rayleigh(20, (5, 4, 3, len(TABLE))), np.zeros((5, 4, 3), np.uint8)
    inside[1:, :3, 1:] = 1
    volumes[inside == 1] = TABLE.T
    for name, values in (("bold.nii.gz", volumes), ("mask.nii", inside), ("small.nii", inside[1:])):
        nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / name)
    image = tmp_path / "bold.nii.gz"
    assert keys(fit_noise(image, 2.0, mask=tmp_path / "mask.nii")) == expected
    assert keys(fit := fit_noise(image, 2.0)) == expected
    assert "24 bright voxels" in fit["notes"][0]
    with pytest.raises(InputError, match="Resample the mask"):
        fit_noise(image, 2.0, mask=tmp_path / "small.nii")
    image.write_bytes(image.read_bytes()[:20_000])
    with pytest.raises(InputError, match="Check that the file is whole"):
        fit_noise(image, 2.0)


def volume(kind, seconds=2.0):
    image = kind(TABLE.T.reshape(4, 3, 2, -1).astype(np.float32), np.eye(4))
    image.header.set_zooms((1, 1, 1, seconds * (1000 if kind is nibabel.MGHImage else 1)))
    if kind is nibabel.Nifti1Image:
        image.header.set_xyzt_units("mm", "sec")
    return image


def cifti(seconds=2.0):
    cortex = nibabel.cifti2.BrainModelAxis.from_mask(np.ones(24, dtype=bool), name="cortex_left")
    return nibabel.Cifti2Image(TABLE, (nibabel.cifti2.SeriesAxis(0, seconds, len(TABLE)), cortex))


def gifti(rows):
    return nibabel.GiftiImage(darrays=[nibabel.gifti.GiftiDataArray(np.float32(row)) for row in rows])


IMAGES = {
    "a.nii": lambda seconds: volume(nibabel.Nifti1Image, seconds),
    "a.mgz": lambda seconds: volume(nibabel.MGHImage, seconds),
    "a.dtseries.nii": cifti,
    "a.img": lambda _: volume(nibabel.AnalyzeImage),
    "a.func.gii": lambda _: gifti(TABLE),
}


@pytest.mark.parametrize("name", IMAGES)
def test_every_kind_of_image_gives_the_same_fit_and_a_headers_other_tr_is_named(tmp_path, name, expected):
    for seconds in (2.0, 0.8):
        nibabel.save(IMAGES[name](seconds), tmp_path / name)
        fit = fit_noise(tmp_path / name, 2.0)
        assert keys(fit) == expected
        is_stated = seconds == 0.8 and name not in ("a.img", "a.func.gii")
        assert any("header gives a TR of" in note for note in fit["notes"]) == is_stated


def test_a_surface_takes_a_mask_and_one_in_percent_is_refused(tmp_path):
    nibabel.save(gifti(TABLE), tmp_path / "a.func.gii")
    nibabel.save(gifti([np.arange(24) < 9]), tmp_path / "mask.shape.gii")
    assert fit_noise(tmp_path / "a.func.gii", 2.0, mask=tmp_path / "mask.shape.gii")["files"][0]["series"] == 9
    nibabel.save(volume(nibabel.Nifti1Image), tmp_path / "a.nii")
    nibabel.save(nibabel.Nifti1Image(np.linspace(0, 100, 24).reshape(4, 3, 2), np.eye(4)), tmp_path / "atlas.nii")
    with pytest.raises(InputError, match="probabilities in percent"):
        fit_noise(tmp_path / "a.nii", 2.0, mask=tmp_path / "atlas.nii")


@pytest.mark.parametrize(
    ("title", "cell", "cause"),
    [
        ("marker", lambda scan: str(scan % 3), "'marker' hold only whole numbers"),
        ("pulse", lambda scan: f"{np.sin(scan):.3f}", "'pulse' hold no mean signal"),
        ("trans_x", lambda scan: f"{9 + np.sin(scan):.3f}", "'trans_x' look like head motion"),
    ],
)
def test_a_column_that_is_unlike_the_rest_is_asked_about(tmp_path, expected, title, cell, cause):
    (file := tmp_path / "a.csv").write_text(text(",", ",".join([title, *NAMES]) + "\n", lambda scan: [cell(scan)]))
    with pytest.raises(InputError, match=f"{cause}.*--column"):
        fit_noise(file, 2.0)
    assert keys(fit := fit_noise(file, 2.0, columns="region*")) == expected
    assert "columns used are 'region0', 'region1'" in fit["notes"][0]


@pytest.mark.parametrize(("labels", "columns"), [("12", ()), (["pre", "post"], "region*")])
def test_a_column_that_marks_runs_is_refused(tmp_path, labels, columns):
    header = ",".join(["part", *NAMES]) + "\n"
    (file := tmp_path / "a.csv").write_text(text(",", header, lambda scan: [labels[scan // 120]]))
    with pytest.raises(InputError, match=r"'part' is constant within 2 stretches.* 120 scans\. Give each run its own"):
        fit_noise(file, 2.0, columns=columns)
    with pytest.raises(InputError, match="'25' is constant within 2 stretches"):
        fit_noise(saved(tmp_path, np.column_stack([TABLE, np.arange(200) // 120])), 2.0)


@pytest.mark.parametrize("summaries", [(np.mean, np.std), (np.std, np.mean), (np.sum, np.std)])
def test_rows_of_summaries_at_the_foot_are_named_and_do_not_bend_the_fit(tmp_path, expected, summaries):
    fit = fit_noise(saved(tmp_path, np.vstack([TABLE, *(each(TABLE, axis=0) for each in summaries)])), 2.0)
    assert keys(fit) == pytest.approx(expected.expected, rel=0.02)
    assert "left out the last" in fit["notes"][0]


def test_a_header_tells_one_column_with_decimal_commas_from_two(tmp_path):
    rows = "".join(f"{x:.2f}\n".replace(".", ",") for x in TABLE[:, 0])
    (tmp_path / "a.txt").write_text("region\n" + rows)
    assert keys(fit_noise(tmp_path / "a.txt", 2.0)) == keys(fit_noise(saved(tmp_path, TABLE[:, 0]), 2.0))
    (tmp_path / "a.txt").write_text(rows)
    with pytest.raises(InputError, match="one number or two"):
        fit_noise(tmp_path / "a.txt", 2.0)


def test_data_without_a_mean_have_a_tsnr_only_if_they_are_said_to_be_percent(tmp_path, expected):
    percent = 100 * TABLE / TABLE.mean(axis=0) - 100
    fit = fit_noise(saved(tmp_path, percent), 2.0)
    assert fit["tsnr"] is None
    assert "--percent" in fit["notes"][0]
    assert keys(fit_noise(saved(tmp_path, percent), 2.0, percent=True)) == expected
    assert fit_noise(saved(tmp_path, percent / percent.std(axis=0)), 2.0, percent=True)["tsnr"] is None


def test_unsteady_scans_and_an_earlier_high_pass_are_noted_and_do_not_bend_the_fit(tmp_path, expected):
    fit = fit_noise(saved(tmp_path, np.vstack([TABLE[:2] * [[1.3], [1.1]], TABLE])), 2.0)
    assert keys(fit) == expected
    assert "first 2 scans" in fit["notes"][0]
    table = simulated(300, 100)
    cosines = np.cos(np.pi * np.outer(np.arange(300) + 0.5, np.arange(1, 13)) / 300)
    fit = fit_noise(saved(tmp_path, table - cosines @ np.linalg.lstsq(cosines, table)[0]), 2.0)
    assert "at about 100 s" in fit["notes"][0]
    assert keys(fit) == pytest.approx(keys(fit_noise(saved(tmp_path, table), 2.0)), rel=0.06)


@pytest.mark.parametrize(
    ("table", "tr", "cause"),
    [
        (TABLE[:50], 3.0, "50 scans .* too short"),
        (TABLE, 0.5, r"\(100 s\) are too short"),
        (filtfilt(*butter(4, 0.2, fs=0.5), TABLE, axis=0), 2.0, "low-pass"),
        (filtfilt(*butter(2, 0.1, fs=1 / 0.72), simulated(600, tr=0.72) / 4, axis=0).round(), 0.72, "low-pass"),
        ((simulated(150, 90) * np.random.default_rng(0).uniform(1, 2, 90)).T, 2.0, "--series-in rows"),
        (np.ones((200, 3)), 2.0, "3 constant"),
        (np.ones((200, 3, 2)), 2.0, r"shape \(200, 3, 2\)"),
        (TABLE, 2000.0, "--tr"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(tmp_path, table, tr, cause):
    with pytest.raises(InputError, match=cause):
        fit_noise(saved(tmp_path, table), tr)


@pytest.mark.parametrize(
    ("line", "row", "cause"),
    [(10, "1.O,{}", r"'1\.O' is not a number"), (10, "#DIV/0!,{}", "'#DIV/0!' is not"), (1, "#REF!,{}", "'#REF!' is"),
     (10, ",,", "is empty, so a scan may be missing")],
)  # fmt: skip
def test_a_damaged_row_is_named_with_its_line(tmp_path, line, row, cause):
    lines = text(",").split("\n")
    lines[line - 1] = row.format(lines[line - 1].partition(",")[2])
    (tmp_path / "run.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"line {line}: {cause}"):
        fit_noise(tmp_path / "run.csv", 2.0)


@pytest.mark.parametrize(("scans", "limit"), [(200_000, "20,000"), (19_000, "500")])
def test_the_limits_come_before_the_work(tmp_path, scans, limit):
    with pytest.raises(InputError, match=f"the limit is {limit}"):
        fit_noise(saved(tmp_path, np.zeros(scans)), 2.0, high_pass=100)


def test_what_the_command_prints_can_be_pasted_into_a_job(tmp_path, expected):
    command = ["noise", str(saved(tmp_path, TABLE.T)), "--tr", "2", "--series-in", "rows"]
    assert keys(fit := json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)) == expected
    job = load_job(simple(**tomllib.loads(CliRunner().invoke(app, command).stdout)))
    assert [job.noise.slow_share, job.noise.slow_seconds, job.power.tsnr] == pytest.approx(keys(fit), rel=0.01)
