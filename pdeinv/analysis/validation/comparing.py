"""`compare`: which of several runs on the same data predicts them best."""

import textwrap
from collections.abc import Mapping

import numpy as np

from pdeinv.analysis.validation.result import Table, Validation
from pdeinv.core.errors import InputError
from pdeinv.core.wording import aligned, listing


class Comparison:
    """Several runs, ranked by how well they predict data that were left out. It prints as a table.

    Attributes:
        table: A row for each run, the best first: its `name`, its `log_density`, that minus the
            best run's as `difference`, the standard error of it as `difference_error`, and whether
            its validation is `reliable`.
        best: The name of the run that leads all others by two standard errors. None if no run
            does, or if any validation is not reliable.
        warnings: Those of each validation, behind its name.
    """

    def __init__(self, validations: Mapping[str, Validation]) -> None:
        from scipy.special import ndtr, stdtrit

        self._ranked = dict(sorted(validations.items(), key=lambda item: -item[1].log_density))
        ranked = list(self._ranked.values())
        logs, slips = (
            np.array([each.groups[key][np.argsort(each.groups["name"])] for each in ranked])
            for key in ("log_density", "log_density_error")
        )
        gaps, count = logs - logs[0], logs.shape[1]
        # The scatter among the groups holds the Monte Carlo error too, but few groups may hide it.
        scatter = count * gaps.var(axis=1, ddof=1) if count > 1 else np.full(len(gaps), np.inf)
        errors = np.sqrt(np.maximum(scatter, np.nansum(slips**2 + slips[0] ** 2, axis=1)))
        self.table: Table = {
            "name": np.array(list(self._ranked)),
            "log_density": logs.sum(axis=1),
            "difference": gaps.sum(axis=1),
            "difference_error": np.r_[0.0, errors[1:]],
            "reliable": np.array([each.reliable for each in ranked]),
        }
        margin = stdtrit(max(count - 1, 1), ndtr(2.0)) * errors[1:]
        clear = self.table["reliable"].all() and (-gaps[1:].sum(axis=1) > margin).all()
        self.best = next(iter(self._ranked)) if clear else None
        self.warnings = [f"{k}: {text}" for k, own in self._ranked.items() for text in own.warnings]

    def __repr__(self) -> str:
        parts = list(dict.fromkeys(part for own in self._ranked.values() for part in own.scores))
        rows = [
            ("run", "log density", "difference", *(f"RMS error, within 90% ({p})" for p in parts))
        ]
        for name, density, gap, error, _ in zip(*self.table.values(), strict=True):
            scores = map(self._ranked[name].scores.get, parts)
            cells = [f"{s.rms_error:.3g}, {s.coverage:4.0%}" if s else "" for s in scores]
            rows.append((name, f"{density:.1f}", f"{gap:.1f} ± {error:.1f}" * bool(error), *cells))
        if not self.table["reliable"].all():
            verdict = "The runs cannot be ranked until every validation is reliable."
        elif self.best is None:
            verdict = "The data do not tell the leading runs apart."
        else:
            verdict = f"{self.best} predicts best."
        prose = [*(f"Warning: {text}" for text in self.warnings), verdict]
        lines = aligned(rows, "<" + ">" * (len(rows[0]) - 1))
        return "\n".join([*lines, *(textwrap.fill(p, 100, subsequent_indent="  ") for p in prose)])


def compare(validations: Mapping[str, Validation]) -> Comparison:
    """Rank runs on the same data, such as those of several priors or models.

    Args:
        validations: What `validate` gave for each run, with the same `by`, under a name.

    Returns:
        Their ranking by the log density of the data that were left out, with standard errors.
    """
    entries = list(validations.items()) if isinstance(validations, Mapping) else []
    if len(entries) < 2 or not all(isinstance(own, Validation) for _, own in entries):
        raise InputError('compare needs two validations or more, as in {"name": validate(run)}.')
    first_name, first = entries[0]
    for name, own in entries[1:]:
        if differing := sorted(set(own.groups["name"]) ^ set(first.groups["name"])):
            raise InputError(
                f"{first_name} and {name} cannot be compared, since they do not leave out the "
                f"same groups: only one has {listing(differing)}."
            )
        for group in first.groups["name"]:
            ours, theirs = (
                np.sort(v.table["value"][v.table["group"] == group]) for v in (first, own)
            )
            if len(ours) != len(theirs) or not np.allclose(ours, theirs, 1e-6, 0):
                raise InputError(
                    f"{first_name} and {name} cannot be compared, since their data differ in "
                    f"{group}. They need the same values, units, thinning and calibration."
                )
    return Comparison({str(name): own for name, own in entries})
