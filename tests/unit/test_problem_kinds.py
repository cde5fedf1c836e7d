"""Metrics know every kind of problem from the start."""

import ast
from pathlib import Path
from random import Random

import coretree
from coretree.linux.metrics.known import PROBLEM_KINDS
from coretree.protocol.common.settings import Settings
from coretree.protocol.hosts.drops import DropReason
from coretree.protocol.router import Router

# The files that work a kind out, and those that each can give.
COMPUTED = {
    "context.py": {kind for kind in PROBLEM_KINDS if kind.startswith("limit_")}
    - {"limit_subnets", "limit_qos_routers"},
    "drops.py": {f"{reason}_flows" for reason in DropReason},
    "querier.py": {"older_igmp_router", "older_mld_router"},
    "receiver.py": {"dropped_hosts_only", "dropped_malformed", "dropped_unauthenticated"},
}


def kinds_raised_in(path):
    source = path.read_text()
    for node in ast.walk(ast.parse(source)) if "Problem(" in source else ():
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Problem":
            yield from [node.args[0].value] if isinstance(node.args[0], ast.Constant) else COMPUTED[path.name]


def test_metrics_list_exactly_the_kinds_that_the_source_raises():
    raised = {kind for path in Path(coretree.__file__).parent.rglob("*.py") for kind in kinds_raised_in(path)}
    assert raised == set(PROBLEM_KINDS), "change linux/metrics/known.py to match"


def test_a_key_that_protects_nothing_is_a_problem_until_it_does():
    def kinds():
        return [problem["kind"] for problem in router.show("problems")]

    router = Router(Settings(key=b"a long enough key", accept_unsigned=True), 1, Random(1), 0)
    assert kinds() == ["accepts_unsigned"]
    router.configure(Settings(key=b"a long enough key"))
    assert kinds() == []
    router.configure(Settings(accept_unsigned=True))
    assert kinds() == []
