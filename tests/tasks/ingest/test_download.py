import threading
import time
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tasks.errors import InputError, PassingError
from tasks.ingest import download
from tests.support import meter, read_series

DATES = [date(2025, 1, 1), date(2025, 1, 2)]


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.seen.append((self.path, self.headers["Authorization"]))
            answer, day = served.answers.pop(0) if served.answers else 200, self.path[1:11]
            if answer == "silence":
                return time.sleep(0.6)
            self.send_response(answer)
            self.end_headers()
            return self.wfile.write(meter(day, day).to_csv().encode())

        def log_message(self, *_):
            pass

    monkeypatch.setattr(download, "FIRST_WAIT_SECONDS", 0.01)
    monkeypatch.setenv("METER_TOKEN", "s3cret")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.seen, served.answers = [], []
        served.url = f"http://127.0.0.1:{served.server_port}/{{date:%Y-%m-%d}}.csv"
        threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
        yield served
        served.shutdown()


def fetch(folder, url, **keys):
    return read_series(folder, url=url, column="power", dates=DATES, cache=folder, **keys)


def test_passing_faults_are_retried(server, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.5)
    server.answers = [503, "silence", 429]
    assert len(fetch(tmp_path, server.url, token_env="METER_TOKEN").readings) == 48
    assert server.seen[-1] == ("/2025-01-02.csv", "Bearer s3cret")
    server.answers = [500] * 4
    with pytest.raises(PassingError, match="answered 500"):
        fetch(tmp_path, server.url)


def test_bad_requests_are_not_retried_and_never_show_the_token(server, tmp_path):
    server.answers = [401]
    with pytest.raises(InputError, match="answered 401") as refusal:
        fetch(tmp_path, server.url + "?key={token}", token_env="METER_TOKEN")
    assert server.seen == [("/2025-01-01.csv?key=s3cret", None)]
    assert "s3cret" not in str(refusal.value)
    for keys, said in (
        ({"token_env": "UNSET_TOKEN"}, "UNSET_TOKEN"),
        ({"max_megabytes": 1e-4}, "too large"),
    ):
        with pytest.raises(InputError, match=said):
            fetch(tmp_path, server.url, **keys)
    with pytest.raises(InputError, match="no http"):
        fetch(tmp_path, f"file://{tmp_path}/data.csv")


def test_a_missing_date_is_a_gap_unless_it_came_before(server, tmp_path):
    server.answers = [200, 404]
    assert len(fetch(tmp_path, server.url).readings) == 24
    server.answers = [404, 200]
    again = fetch(tmp_path, server.url)
    assert len(again.readings) == 48
    assert "earlier copy" in again.warnings[0]


def test_runs_keep_what_they_downloaded_but_never_the_token(server, site):
    site.edit(
        'file = "meter.csv"', f'url = "{server.url}?key={{token}}"\ntoken_env = "METER_TOKEN"'
    )
    site.run("2025-01-22"), site.run("2025-01-20")
    assert site.sql("SELECT max(time)::DATE FROM observations WHERE series = 'power'") == [
        (date(2025, 1, 23),)
    ]
    assert not [
        file for file in site.folder.rglob("*") if file.is_file() and b"s3cret" in file.read_bytes()
    ]
