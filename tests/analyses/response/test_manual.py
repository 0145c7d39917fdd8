"""The manual's worked example finds what it says it finds."""

import re

import numpy as np

from tests.test_python_examples import run_examples


def test_the_worked_example_finds_the_frontal_delay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("analyses/response.md")
    found, planted = names["found"], names["plan"].areas[-1]
    assert len(found) >= 2
    places = np.array([re.findall(r"\d+", place) for place in found.place], float)  # unsigned
    assert (np.linalg.norm(places - planted.centre, axis=1) < planted.radius + 8).all()
    assert np.allclose(found.latency, planted.patient_delay, atol=0.5)
    assert (found.height.abs() < 0.2).all()
    assert "mainly one of timing" in (tmp_path / "results" / "group.html").read_text()
    assert 4.5 < np.nanmedian(names["latency"].get_fdata()) < 5.5
