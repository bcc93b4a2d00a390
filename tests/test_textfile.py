import pytest

from rater.errors import RaterError
from rater.textfile import read_toml


@pytest.fixture
def read(tmp_path):
    def saved(content):
        path = tmp_path / "a.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_toml(path)

    return saved


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (r'data_dir = "var\new\data\"', {"data_dir": "var/new/data/"}),
        (r'tariff_dir = "etc\\tariffs"  # it\'s', {"tariff_dir": "etc/tariffs"}),
        (r"numbering_plan = 'plans\own.toml'", {"numbering_plan": "plans/own.toml"}),
        (r'log_file = "B\u00fcro\users.log"', {"log_file": "Büro/users.log"}),
        (
            "decks = [\r\n \"a\\n.csv\", # it's\r\n 'b\\t.csv',\r\n]",
            {"decks": ["a/n.csv", "b/t.csv"]},
        ),
        ('decks = []\nname = "a\\tb\\\\"', {"decks": [], "name": "a\tb\\"}),
        ("name = '''\ndecks = 'a\\b'\xa0'''", {"name": "decks = 'a\\b'\xa0"}),
        ('# old Mac\ra\xa0=\xa0"b\xa0c"\r', {"a": "b\xa0c"}),
    ],
)
def test_a_file_is_read_as_it_was_meant(read, text, values):
    assert read(text) == values


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (r'data_dir = "C:\Users\anna"', "is a path on Windows"),
        ('data_dir = "C:/rater"', "is a path on Windows"),
        (r"data_dir = '\\server\share'", "is a path on Windows"),
        (r'name = "A\Z"', "write a backslash twice"),
        (b'a = "\xc3\xbc"\nb = "\xeb"', "line 2: the text is damaged"),
    ],
)
def test_a_refusal_names_its_cause(read, content, cause):
    with pytest.raises(RaterError, match=cause):
        read(content)
