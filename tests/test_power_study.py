"""The Australian study can be made again from its sources."""

from support import ROOT, SHARED, assert_same_tables, needs_shared, python

import nccmodel as ncc


@needs_shared
def test_the_power_study_runs_from_source_to_errors(tmp_path):
    script = ROOT / "scripts" / "cases" / "australia_nem.py"
    made = python(script, "make", SHARED / "data", "--case", tmp_path, "--every", 60, "--jobs", 1)
    assert made.returncode == 0, made.stderr
    unfitted = [
        {name: table for name, table in network.to_tables().items() if name not in ("firms", "edges")}
        for network in (ncc.read_case(tmp_path), ncc.example("australia-nem"))
    ]
    assert_same_tables(*unfitted)
    scored = python(script, "backtest", SHARED / "data", "--every", 30)
    assert "Certified 48 of 48" in scored.stdout
    assert scored.stdout.count("mean error") == 2
