"""Outcomes as a Markdown table."""

from collections.abc import Mapping, Sequence

import numpy as np

from benchmarks.corpus.outcome import Outcome

_COLUMNS = ("Runs", "Right", "Converged but wrong", "Within 2 errors", "Median calls", "Largest error × √ESS")


def table(title: str, rows: Mapping[str, Sequence[Outcome]]) -> str:
    everything = [outcome for outcomes in rows.values() for outcome in outcomes]
    lines = [[title, *_COLUMNS], *([name, *_cells(each)] for name, each in {**rows, "All": everything}.items())]
    header, *body = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([header, f"|---|{'--:|' * len(_COLUMNS)}", *body])


def _cells(outcomes: Sequence[Outcome]) -> list[str]:
    """The errors are judged on the runs that converged, and the calls on all."""
    converged = [each for each in outcomes if each.converged]
    known = [each for each in converged if not np.isnan(each.off_by)]
    return [
        str(len(outcomes)),
        _share(sum(each.is_right for each in outcomes), len(outcomes)),
        _share(sum(each.is_wrong for each in outcomes), len(outcomes)),
        _share(sum(each.is_covered for each in known), len(known)),
        f"{np.median([each.calls for each in outcomes]):,.0f}",
        f"{max(each.error * each.ess**0.5 for each in converged):.2f}" if converged else "-",
    ]


def _share(count: int, total: int) -> str:
    return f"{count} ({count / total:.0%})" if total else "-"
