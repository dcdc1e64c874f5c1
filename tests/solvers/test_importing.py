import ast

from tests.support import ROOT

ON_WORKERS = ("solvers", "tasks/forecast", "tasks/uncertainty", "tasks/models", "tasks/site")


def imports_under(tree, kind):
    holders = (node for node in ast.walk(tree) if isinstance(node, kind))
    inside = (node for holder in holders for node in ast.walk(holder))
    return {node.lineno for node in inside if isinstance(node, ast.Import | ast.ImportFrom)}


def test_a_worker_thread_imports_only_under_the_lock():
    late = 0
    for path in (path for folder in ON_WORKERS for path in (ROOT / folder).rglob("*.py")):
        tree = ast.parse(path.read_text())
        lines = imports_under(tree, ast.FunctionDef)
        assert lines <= imports_under(tree, ast.With), path
        late += len(lines)
    assert late
