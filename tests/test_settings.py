import pytest

from rater.errors import RaterError
from rater.settings import load_settings


def load(tmp_path, text, encoding="utf-8", **variables):
    (tmp_path / "s.toml").write_text(text, encoding=encoding, newline="\r\n")
    return load_settings({"RATER_CONFIG": str(tmp_path / "s.toml"), **variables})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_variables_override_the_file(tmp_path, encoding):
    text = 'data_dir = "gebühr"\nmax_call_seconds = 5\nring_seconds = 7\n'
    overrides = {"RATER_RING_SECONDS": "9", "RATER_ALLOWED_PEERS": "127.0.0.2, 127.0.1.0/24"}
    settings = load(tmp_path, text, encoding, RATER_MASK_NUMBERS="false", **overrides)
    assert settings.data_path == tmp_path / "gebühr"
    assert (settings.max_call_seconds, settings.ring_seconds, settings.mask_numbers) == (
        5,
        9,
        False,
    )
    assert settings.allowed_peers == ("127.0.0.2", "127.0.1.0/24")


@pytest.mark.parametrize(
    ("text", "variables", "cause"),
    [
        ("redis_ulr = ''", {}, r"s\.toml.*redis_ulr"),
        ("max_call_seconds = 0", {}, r"s\.toml.*max_call_seconds"),
        ("listen =\n", {}, r"s\.toml.*line 1"),
        ("announcements = {barred = 'a,b'}", {}, r"s\.toml.*announcements"),
        ("", {"RATER_RING_SECONDS": "soon"}, "RATER_RING_SECONDS"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, variables, cause):
    with pytest.raises(RaterError, match=cause):
        load(tmp_path, text, **variables)


def test_the_most_specific_announcement_plays(tmp_path):
    settings = load(tmp_path, "announcements = {default = 'a', barred = 'b', barred_premium = 'c'}")
    reasons = ("no_credit", "barred_satellite", "barred_premium")
    assert [settings.announcement_for(reason) for reason in reasons] == ["a", "b", "c"]


def test_damaged_utf8_is_not_read_as_a_code_page(tmp_path):
    (tmp_path / "s.toml").write_bytes("data_dir = 'gebühr' # ".encode() + b"\xe4\n")
    with pytest.raises(RaterError, match=r"s\.toml.*utf-8"):
        load_settings({"RATER_CONFIG": str(tmp_path / "s.toml")})
