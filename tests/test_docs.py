"""The manual's examples, run as a reader would run them."""

import re
import shlex
import tomllib

import pytest

from tasks.models.reference import reference
from tests.support import ROOT, blocks, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_the_tutorial_and_the_example_queries(reader):
    for line in "".join(blocks("docs/your-site.md", "sh")).splitlines():
        # Two days show that the backfill works, and `auto` takes seconds for each.
        _, verb, *rest = shlex.split(line.replace("--from 2025-02-01", "--from 2025-02-11"))
        cli(verb, *rest, *(["--no-prefect"] if verb in ("run", "backfill") else []))
    for query in blocks("docs/warehouse.md", "sql"):
        assert len(cli("sql", "site.toml", query, "--csv").stdout.splitlines()) > 1


@pytest.mark.parametrize(
    "code",
    [code for page in PAGES for code in blocks(page, "python")],
    ids=lambda code: str(len(code)),
)
def test_python_examples(code, reader):
    exec(code, {"__name__": "example"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_parses(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists()
    assert all(map(tomllib.loads, blocks(page, "toml")))


def test_the_site_file_reference_is_current():
    assert (ROOT / "docs/site-file.md").read_text() == reference(), "run `make reference`"
