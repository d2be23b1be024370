import hashlib
import re
from html.parser import HTMLParser

import pytest
from IPython.lib.pretty import pretty

import fitters
from fitters.report.latex import escape
from tests.helpers import EXAMPLES, par_text, run

TABLE = EXAMPLES / "b1257-simulated.csv"
HOSTILE = r"<script>alert(1)</script>\input{secret}$_%&"


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]


def test_the_report_stands_alone_and_escapes_the_users_text(tmp_path):
    (tmp_path / "x.par").write_text(par_text("b1257-1992", PSR=HOSTILE))
    result = run(
        "compare", tmp_path / "x.par", TABLE, "--dynamics", "malhotra,nbody", "--out", tmp_path
    )
    assert result.exit_code == 0
    page = (tmp_path / "report.html").read_text()
    parsed = Tags(page)
    assert "script" not in parsed.tags and "&lt;script&gt;" in page
    assert parsed.links and all(link.startswith("data:image/png") for link in parsed.links)
    for part in (
        "The interaction is detected",
        "Warning: malhotra",
        "Malhotra 1993",
        "llvmlite 0.",
        "MRATIO_2",
    ):
        assert part in page
    assert hashlib.sha256(TABLE.read_bytes()).hexdigest() in page

    latex = (tmp_path / "parameters.tex").read_text()
    assert latex.isascii() and r"\textbackslash{}input\{secret\}\$\_\%\&" in latex
    assert {row.count("&") for row in latex.splitlines() if row.endswith(r"\\")} == {2}
    assert re.search(r"mass of companion 2 & 2\.\d+ \$\\pm\$ 0\.\d+ & M\$_\\oplus\$", latex)


def test_numbers_are_set_as_mathematics():
    assert escape("(-2.95 ± 0.01)e-15") == r"($-$2.95 $\pm$ 0.01)$\times10^{-15}$"
    assert escape("J1744-1134") == "J1744-1134"


@pytest.mark.parametrize(
    "make",
    [
        lambda: fitters.fit(fitters.load("b1257-1992", TABLE)),
        lambda: fitters.forecast("b1257-1992", sigma="5us", cadence="30d", span="4yr"),
        lambda: fitters.predict("b1257-1992", [50000.0, 50010.0]),
    ],
    ids=["fit", "forecast", "predict"],
)
def test_results_show_themselves(make, tmp_path):
    result = make()
    assert {"table", "img"} <= Tags(result._repr_html_()).tags
    assert str(result).startswith("B1257+12")
    assert pretty(result).startswith("B1257+12")
    result.save(tmp_path)
    assert (tmp_path / "report.html").exists()
