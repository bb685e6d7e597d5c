import pytest

from lagwise.config import load_config
from lagwise.config.layers import parse_setting, read_yaml
from lagwise.errors import InputError

DEEP = "[" * 20_000 + "]" * 20_000


def chained(width):
    """Aliases that each hold `width` of the one before."""
    rows = (f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * width)}]" for n in range(1, 2000))
    return "\n".join(["a0: &a0 x", *rows])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"name: {DEEP}", "nested more than 50"),
        ("name: " + "{a: " * 20_000, "nested more than 50"),
        ("model: &m {params: *m}", "nested more than 50"),
        (chained(1), "nested more than 50"),
        (chained(9), "more than 1,000,000 values"),
        ("seed: " + "9" * 5000, "line 1.*no int"),
        ("name: a\nseed: !!timestamp soon", "line 2.*no timestamp"),
    ],
    ids=range(7),
)
def test_a_config_that_would_exhaust_its_reader_gets_one_message(tmp_path, text, message):
    (tmp_path / "lagwise.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "lagwise.yaml")


def test_so_does_a_setting():
    with pytest.raises(InputError, match="nested more than 50"):
        parse_setting(f"name={DEEP}")
    with pytest.raises(InputError, match="nested more than 50"):
        load_config(None, {"model.params" + ".a" * 20_000: 1})


def test_aliases_and_merges_are_read(tmp_path):
    (tmp_path / "a.yaml").write_text("a: &a {x: [1]}\nb: {<<: *a, y: *a}")
    assert read_yaml(tmp_path / "a.yaml")["b"] == {"x": [1], "y": {"x": [1]}}
