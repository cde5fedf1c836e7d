"""Why a router asked for a new plan. Its request does not say, so the primary's log cannot."""

from collections import defaultdict
from collections.abc import Callable

from coretree.tools.report.narration import tree_title

# A router notes its state a little after it acts.
NOTED_WITHIN = 0.25
_REASONS = {
    "no_plan": "{asker} has no plan in force",
    "other_issuer": "{asker} still follows a plan from {router}",
    "neighbor_differs": "{asker} and a neighbour hold different plans",
    "misplaced": "{asker}'s best path to {router} no longer follows {tree}",
}
# These are not made of best paths.
_LAID_OUT = ("standby", "blue", "red")


class Misfits:
    def __init__(self, name_of: Callable[[str], str]) -> None:
        self._name = name_of
        self._reasons: dict[str, list[tuple[float, str]]] = defaultdict(list)

    def note(self, time: float, asker: str, misfit: list[str] | None) -> None:
        self._reasons[asker].append((time, self._in_words(asker, *misfit) if misfit else ""))

    def _in_words(self, asker: str, cause: str, router: str, kind: str) -> str:
        name = self._name(router)
        wording = "{asker} would now choose another parent on {tree}" if kind in _LAID_OUT else _REASONS[cause]
        return wording.format(asker=asker, router=name, tree=tree_title(kind, name))

    def reason(self, asker: str, time: float) -> str:
        noted = self._reasons.get(asker, [])
        standing = [reason for at, reason in noted if at <= time][-1:]
        late = [reason for at, reason in noted if time < at <= time + NOTED_WITHIN]
        return next(filter(None, standing + late), f"{asker} has asked for one")
