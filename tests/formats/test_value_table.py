import pytest
from openpyxl import Workbook

from distsearch.errors import InputError
from distsearch.job.study.values import read_values

TABLE = "picture,stake\n007,1.5\nb c.png,-2\nd.png,10\n"
VALUES = {"picture": ["007", "b c.png", "d.png"], "stake": [1.5, -2, 10]}


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Pilot, second wave\n\n" + TABLE + ",\n",
        f"```csv\n{TABLE}```\n",
        "sep=;\n" + TABLE.replace(",", ";").replace("1.5", "1,5"),
        TABLE.replace(",", "\t").replace("stake", " Stake ").replace("\n", "\t\t\r\n"),
        ",picture,stake\n0,007,1.5\n1,b c.png,-2\n2,d.png,10\n",
    ],
)
def test_one_table_in_many_forms(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_values(tmp_path / "a.csv", {"stake"}) == VALUES


def test_a_workbook_and_a_table_with_no_modulator(tmp_path):
    book = Workbook()
    book.active.append(["Notes on the pilot"])
    sheet = book.create_sheet()
    for row in [list(VALUES), *zip(*VALUES.values(), strict=True)]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_values(tmp_path / "a.xlsx", {"stake"}) == VALUES
    book.active.append(["More notes"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r'Name one, as in values = "a\.xlsx#Sheet"'):
        read_values(tmp_path / "a.xlsx", set())
    assert list(read_values(tmp_path / "a.xlsx#Sheet1", set())) == ["picture", "stake"]
    (tmp_path / "a.csv").write_text(TABLE)
    assert read_values(tmp_path / "a.csv", set()) == VALUES | {"stake": ["1.5", "-2", "10"]}
    (tmp_path / "b.csv").write_text("word\nword\nyes\n")
    assert read_values(tmp_path / "b.csv", set()) == {"word": ["word", "yes"]}


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("trait,tone\nnice,up\nmean,down\n", {"trait": ["nice", "mean"], "tone": ["up", "down"]}),
        ("word,n\nowl,1\nbat,2\ntotal,7\n", {"word": ["owl", "bat", "total"], "n": ["1", "2", "7"]}),
        ("mask\nowl\n###\n# #\nTotal\n", {"mask": ["owl", "###", "# #", "Total"]}),
        ("line\nWell, no\nYes, please\n", {"line": ["Well, no", "Yes, please"]}),
        ('line\n"Stop," he said\n,\n', {"line": ['"Stop," he said', ","]}),
        ('line\n"a,b"\n"two\nlines"\n', {"line": ["a,b", "two\nlines"]}),
        ("file\tview\na.png\tside\nb.png\n", {"file": ["a.png", "b.png"], "view": ["side", ""]}),
        ('cue\tn\n"up\t1\ndown"\t2\n', {"cue": ['"up', 'down"'], "n": ["1", "2"]}),
    ],
)
def test_every_line_below_the_header_is_a_whole_row(tmp_path, text, columns):
    (tmp_path / "a.txt").write_text(text)
    assert read_values(tmp_path / "a.txt", set()) == columns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("img/a.png\nimg/b.png\n", "line 1: the header 'img/a.png' is a file's name"),
        ("owl,3\nbat,4\n", "the header '3' is a number"),
        ("owl,old\nbat,old\nfox,old\n", "'old' is also a value of its column"),
        ("Pilot\n" + TABLE, "If it is a title, remove it"),
        ("Pilot\n\nword\nowl\nbat\n", "'Pilot' looks like a title"),
        ("# made in May\nword\nowl\n", "looks like a title or a comment"),
        (TABLE + TABLE, "line 5: repeats the header"),
        ("word\n" + "a\n" * 70_000, "more than 32,000 rows"),
    ],
    ids=range(8),
)
def test_a_first_line_that_is_no_header_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_values(tmp_path / "a.csv", set())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("-2", "n/a"), "line 3: stake is a modulator"),
        (TABLE.replace("1.5", "1,5"), "line 2: has 3 cells"),
        (TABLE.replace("1.5", '"1,500"'), "decimals or thousands"),
        (TABLE + "Total,9.5\n", "line 5: sums up the rows above"),
        ("stake,stake\n1,2\n3,4", "a header of its own"),
        ("picture,stake\n", "a row of values"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_values(tmp_path / "a.csv", {"stake"})
