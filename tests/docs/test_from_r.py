import re

import pytest
from support.reference import reference_folder
from support.studies import CHECKOUT

PAGE = (CHECKOUT / "docs" / "from-r.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| (`.*?) \| (.*?) \|(.*)\|$", PAGE.split("## Results that differ")[0], re.M)
#: The manuals were scanned, and have some names wrong.
MISREAD = {
    "detrnd": "detrend",
    "DMLate": "DMlate",
    "Lca.fit": "LCa.fit",
    "RRIsi": "RRlsi",
    "TermpLOT": "Termplot",
    "touWt": "tauWt",
    "y11": "yll",
}
#: Other packages' functions, which the indexes list where a topic links to them.
LINKED = """addmargins arrows binom.test contr.treatment coxph crr cut Date date DateTimeClasses det
    family findInterval gam glm grep IQR lca ls matlines matplot max mean median merge.data.frame
    min msprep plot plot.survfit POSIXct POSIXlt predict pretty quantile sd subset.data.frame sum
    survfit table tapply termplot transform.data.frame weighted.mean"""
HOUSEKEEPING = "lls clear lgrep fgrep ngrep NArray ZArray nice LexisScarf"
NAME = r"[A-Za-z.\[][\w.-]*"


def r_names(cell):
    return re.findall(r"`([^`]+)`", cell)


def contents_and_index(manual):
    text = (reference_folder().parent / "manuals" / manual).read_text(encoding="utf-8")
    contents = re.search(r"^(?:Contents|.*topics documented:)$(.*?)^Index", text, re.M | re.S)
    return contents[1], text.rpartition("\nIndex")[2]


def corrected(names):
    return {MISREAD.get(name, name) for name in names}


@pytest.mark.parametrize(
    ("manual", "topics"), [("epi-2.65.txt", 116), ("pf-9.6.5.txt", 31), ("pf-9.6.7.txt", 31)]
)
def test_every_topic_and_alias_has_a_row(manual, topics):
    contents, index = contents_and_index(manual)
    listed = corrected(re.findall(rf"^({NAME})(?: {{Epi}})?\t\d*$", contents, re.M))
    indexed = corrected(re.findall(rf"(?:^|[ \t(])({NAME})(?=\)?, \[?\d|\s\()", index, re.M))
    assert len(listed) == topics and len(indexed) > topics
    on_page = {name for row in ROWS for name in r_names(row[0])}
    assert (listed | indexed) - set(LINKED.split()) - on_page == set()


def test_only_housekeeping_and_data_sets_are_not_needed():
    epi, pf = (contents_and_index(manual)[1] for manual in ("epi-2.65.txt", "pf-9.6.5.txt"))
    data = re.search(r"datasets\*\*(.*?)\*", epi, re.S)[1] + pf.split(".rr.score")[0]
    allowed = {*re.findall(NAME, data), *HOUSEKEEPING.split()}
    allowed |= corrected(
        x
        for x, topic in re.findall(rf"({NAME}) \(({NAME})\)", epi)
        if corrected([topic]) <= allowed
    )
    assert {name for row in ROWS if row[1] == "not needed" for name in r_names(row[0])} <= allowed


def test_every_row_names_its_counterpart_or_what_to_use_instead():
    assert len(ROWS) > 150
    for names, counterpart, difference in ROWS:
        is_replaced = counterpart == "not needed" and difference.strip()
        assert is_replaced or counterpart.startswith("`lexisflow"), names
