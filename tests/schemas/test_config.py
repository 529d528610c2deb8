import pytest

from qspe.config_file import parse_config, read_config
from qspe.errors import UsageError

TEXT = '[device]\nname = "Kühler"\npairs = ["(3,7)-(3,6)"]\n[protocol]\nshots_per_pair = 1e5\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "c.toml").write_text(TEXT, encoding=encoding, newline=newline)
    config = read_config(tmp_path / "c.toml")
    assert (config.device.name, config.device.pairs) == ("Kühler", ["q3_6-q3_7"])
    assert config.protocol.shots_per_pair == 100_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("[devise]", "unknown key devise; did you mean device?"),
        ("max_depth = 5", "it belongs in [protocol]"),
        ("[limits.pairs.q1-q2]\nmax_theta_eror = 1", "did you mean max_theta_error?"),
        ("[limits.pairs.q1-q2]\n[limits.pairs.q2-q1]", "q1-q2 is given twice"),
        ("[limits]\nmax_theta_error = nan", "limits.max_theta_error should be a finite number"),
        ("[protocol]\nmax_depth = true", "protocol.max_depth should be a valid integer"),
        ("[protocol]\nmax_depth = 100000", "should be less than or equal to"),
        ("[protocol]\nmax_depth = 99\nshots_per_pair = 5000", "needs shots_per_pair"),
        ("[device]\ngate = “cz”", "Use straight quotes"),
        ('[device]\npairs = ["q1-q2", "q3"]', "device.pairs[1]: 'q3' is not a pair"),
        ('[device]\nvirtual = "weber"', 'set gate to "sqrt_iswap" or "sycamore"'),
        ('[device]\nsampler = "lab.py"', '"module:function"'),
        ('[device]\nsampler = "a:b"\nvirtual = "weber"', "not both"),
        ("```toml\n[device]\n```\n", "Markdown fence is on line 1 and line 3"),
        ("Try this:\n\n~~~\n[device]\n~~~", "Markdown fence is on line 3 and line 5"),
        ("[device]\n  ```", "Markdown fence is on line 2;"),
        (
            '[device]\ngate\xa0= "cz"',
            "Line 2 has the character U+00A0 (no-break space) in column 5",
        ),
        ("[device]\n\u202f\n", "Line 2 has the character U+202F (narrow no-break space)"),
        ("[device]\nimported = tr\u200bue", "U+200B (zero width space) in column 14"),
        ("[device]\n\ufeff[limits]", "Line 2 has the character U+FEFF"),
        ('[device]\nname = "ü"\u3164', "U+3164 (hangul filler) in column 11"),
        ("[device] # \x1b", "Line 1 has the character U+001B (control character)"),
        ("device = 3", "device should be a table"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text, encoding="utf-8")
    with pytest.raises(UsageError) as error:
        read_config(tmp_path / "c.toml")
    assert message in str(error.value)
    assert "c.toml" in str(error.value)


@pytest.mark.parametrize("text", ["gate = cz # a\xa0b", 'name "a\xa0b"', 'a = """\n```\n"""\nb c'])
def test_what_strings_and_comments_hold_is_not_blamed(tmp_path, text):
    (tmp_path / "c.toml").write_text(text, encoding="utf-8")
    with pytest.raises(UsageError) as error:
        read_config(tmp_path / "c.toml")
    assert str(error.value).endswith(text.split("\n")[-1])


def test_choices_take_any_letter_case():
    keys = {"device": {"gate": "CZ", "virtual": "Willow_Pink"}, "protocol": {"max_depth": "Auto"}}
    assert parse_config(keys, "test").protocol.max_depth == "auto"
    assert parse_config({"protocol": {"estimator": "Fourier"}}, "test").protocol.design == "uniform"
