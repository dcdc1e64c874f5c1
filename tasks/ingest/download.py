"""Fetch a series from a `url`. The token goes into the request and nowhere else."""

import os
import re
import time
from contextlib import suppress
from datetime import date
from pathlib import Path
from urllib.parse import quote

import httpx
from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from tasks.errors import InputError, PassingError
from tasks.files import write_atomically
from tasks.fingerprint import fingerprint
from tasks.site.series import Series
from tasks.text import check_size

ATTEMPTS = 4
FIRST_WAIT_SECONDS = 0.5
TIMEOUT_SECONDS = 30.0  # of silence; a whole download may take ten times as long


def addresses(url: str, dates: list[date]) -> list[str]:
    """The different addresses that the template gives over these dates."""
    field = re.compile(r"\{date(?::([^}]*))?\}")
    filled = (field.sub(lambda m, day=day: day.strftime(m[1] or "%Y-%m-%d"), url) for day in dates)  # type: ignore[misc]
    return list(dict.fromkeys(filled))


def download_all(
    series: Series, dates: list[date], cache: Path | None
) -> tuple[dict[str, bytes], list[str]]:
    """Each address's content, and warnings. An earlier copy stands in for one that is gone."""
    contents: dict[str, bytes] = {}
    absent, warnings = [], []
    with httpx.Client(timeout=TIMEOUT_SECONDS, follow_redirects=True) as client:
        for address in addresses(series.url or "", dates):
            copy = cache / f"{fingerprint(address)}.download" if cache else None
            content = _download(client, address, series)
            if content is None and copy and copy.exists():
                warnings.append(f"{address} is gone, so its earlier copy is used.")
                content = copy.read_bytes()
            if content is None:
                absent.append(address)
                continue
            contents[address] = content
            if copy and not (copy.exists() and copy.read_bytes() == content):
                with suppress(OSError):
                    write_atomically(copy, content)
    if not contents:
        raise InputError(f"{absent[0]} was not found (404), nor any other date. Check 'url'.")
    if absent:
        warnings.append(f"{len(absent)} address(es) were not found, the first being {absent[0]}.")
    return contents, warnings


def _download(client: httpx.Client, address: str, series: Series) -> bytes | None:
    token = os.environ.get(series.token_env or "", "").strip()
    if series.token_env and not token:
        raise InputError(
            f"the environment variable {series.token_env} is empty. Set it to the token."
        )
    if "{token}" in address and not token:
        raise InputError("'url' has {token}, so name its environment variable with 'token_env'.")
    headers = {"Authorization": f"Bearer {token}"} if token and "{token}" not in address else {}
    url = address.replace("{token}", quote(token, safe=""))
    retrying = Retrying(
        retry=retry_if_exception_type(PassingError),
        stop=stop_after_attempt(ATTEMPTS),
        wait=wait_exponential(FIRST_WAIT_SECONDS),
        reraise=True,
    )
    return retrying(_get, client, url, headers, address, series.max_megabytes)


def _get(
    client: httpx.Client, url: str, headers: dict[str, str], label: str, max_megabytes: float
) -> bytes | None:
    # httpx's messages can quote the request, so only the kind of an error is passed on.
    try:
        with client.stream("GET", url, headers=headers) as response:
            if response.status_code in (404, 410):
                return None
            answer = f"{label} answered {response.status_code}"
            if response.status_code in (408, 429) or response.is_server_error:
                raise PassingError(f"{answer}. Try again later.")
            if not response.is_success:
                raise InputError(f"{answer}. Check 'url' and the token in 'token_env'.")
            return _read_body(response, label, max_megabytes)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, UnicodeError):
        raise InputError(
            f"{label} is no http or https request. Check 'url' and the token."
        ) from None
    except httpx.HTTPError as error:
        raise PassingError(f"{label} failed ({type(error).__name__}). Try again later.") from None


def _read_body(response: httpx.Response, label: str, max_megabytes: float) -> bytes:
    check_size(label, int(response.headers.get("content-length", 0)), max_megabytes)
    deadline = time.monotonic() + 10 * TIMEOUT_SECONDS
    body = bytearray()
    for chunk in response.iter_bytes():
        body += chunk
        check_size(label, len(body), max_megabytes)
        if time.monotonic() > deadline:
            raise PassingError(f"{label} is too slow to download. Try again later.")
    return bytes(body)
