"""Clock files, and the chains of them that lead from a site to Terrestrial Time."""

from pathlib import Path

import fitters

CASES = Path(__file__).parents[1] / "cases" / "files"


def load(name, **options):
    return fitters.load(CASES / name / "a.par", CASES / name / "a.tim", **options)


def test_toas_past_the_end_of_a_named_bipm_file_load_with_a_warning(real_data):
    data = load("bipm-past-end", clock_dir=real_data / "clock")
    assert any("tai2tt_bipm2015.clk" in warning for warning in data.warnings)
    assert "TT(BIPM2015)" in fitters.fit(data).par_text()
