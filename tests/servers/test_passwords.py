from concurrent.futures import ThreadPoolExecutor

import pytest

from lagwise.errors import InputError
from lagwise.servers import passwords
from lagwise.store import services


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGWISE_HOME", str(tmp_path))
    passwords.password_file().parent.mkdir()
    return passwords.password_file()


def test_all_who_ask_at_once_get_the_same_password(file):
    with ThreadPoolExecutor(8) as pool:
        found = set(pool.map(lambda _: passwords.password(), range(8)))
    assert found == {file.read_text().strip()}


def test_an_empty_file_or_variable_leaves_no_server_open(file, monkeypatch):
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "")
    file.write_text("\n")
    assert passwords.login("prefect") == f"admin:{file.read_text().strip()}"
    assert len(passwords.password()) == 48


def test_a_password_of_ones_own_is_taken_and_closed_to_others(file):
    file.write_bytes(b"one of my own\r\n")
    file.chmod(0o644)
    assert passwords.login("mlflow") == "admin:one of my own"
    assert [path.stat().st_mode & 0o777 for path in (file, file.parent)] == [0o600, 0o700]


@pytest.mark.parametrize("content", [b"short", "ein Paßwort für alle".encode(), b"two\nlines" * 3])
def test_one_that_a_server_would_not_take_is_refused(file, content):
    file.write_bytes(content)
    with pytest.raises(InputError, match="one line of 12 or more ASCII characters"):
        passwords.password()


def test_a_file_that_cannot_be_read_is_named(file):
    file.mkdir()
    with pytest.raises(InputError, match=r"Cannot use .*password: .* delete it"):
        passwords.password()


def test_a_named_password_file_gives_way_to_the_librarys_own_variable(file, monkeypatch):
    file.write_text("a/b@c:d e%f#g?\n")
    monkeypatch.setenv("LAGWISE_PASSWORD_FILE", str(file))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://mlflow.invalid")
    assert services.tracking_uri() == "http://admin:a%2Fb%40c:d%20e%25f%23g%3F@mlflow.invalid"
    assert services.mlflow_dashboard() == "http://mlflow.invalid"
    monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", "another")
    assert services.tracking_uri() == "http://mlflow.invalid"
