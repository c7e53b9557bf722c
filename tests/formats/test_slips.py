import pytest

from distsearch import InputError
from distsearch.job.read import read_job
from distsearch.job.slips import slip_notes


def job(experiment=(), group=(), **sections):
    given = {key: value for key, value in ({"tr": 2.0, "iti": 3.0} | dict(experiment)).items() if value is not None}
    return {"experiment": given, "trials": [{"names": ["a", "b"], "count": 10} | dict(group)]} | sections


@pytest.mark.parametrize(
    ("fields", "hint"),
    [
        (job({"tr": 2000}), "if 2000 ms is meant, write 2"),
        (job({"iti": [1500, 3000]}), "if 1500 ms is meant, write 1.5"),
        (job({"iti": "2-6"}), "min = 2, mean = 4, max = 6"),
        (job(group={"duration": 500}), "write 0.5"),
        (job(group={"duration": [1, 2]}), "of their own"),
        (job(group={"outcomes": {"hit": 70, "miss": 30}}), "If 70% is meant, write 0.7"),
        (job(noise={"high_pass": 0.008}), "if 0.008 Hz is meant, write 125"),
        (job(power={"tsnr": 50, "alpha": 5}), "write 0.05"),
    ],
)
def test_a_refusal_says_what_was_probably_meant(fields, hint):
    with pytest.raises(InputError, match=hint):
        read_job(fields)


@pytest.mark.parametrize(
    ("slip", "meant", "note"),
    [
        (job({"iti": None}), job({"iti": 0}), "no experiment.iti"),
        (job({"iti": [2, 6]}), job({"iti": [6, 2]}), "either 2 or 6 s"),
        (job({"iti": 500}), job({"iti": 30}), "write 0.5"),
        (job({"lead_in": 3000}), job({"lead_in": 30}), "write 3."),
        (job(group={"duration": 100}), job(group={"duration": 30}), "write 0.1"),
        (job(noise={"high_pass": 8}), job(noise={"high_pass": 100}), "period of 8 s"),
        (job({"tr": 0.72}), job({"tr": 0.72}, noise={"rho": 0.3}), "flatters at a TR of 0.72 s"),
        (job({"tr": 1.0}), job({"tr": 1.0}, analysis={"model": "spm"}), "flatters"),
    ],
)
def test_a_likely_slip_gets_a_note(slip, meant, note):
    [found] = slip_notes(read_job(slip))
    assert note in found
    assert slip_notes(read_job(meant)) == []
