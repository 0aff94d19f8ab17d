"""Whether the drawdowns agree with the rates and the times of their tests."""

import numpy as np

from pdeinv.core.arrays import Array, BoolArray, IntArray
from pdeinv.core.errors import InputError, notice
from pdeinv.files.pumping.campaign import Campaign
from pdeinv.files.pumping.levels import WHICH_QUANTITY


def check_sense(campaign: Campaign, values: Array, kept: BoolArray) -> None:
    """Refuse what cannot be right, and tell of what is unlikely, among the `kept` readings."""
    since, curves = campaign.since_start, list(campaign.curves(kept))
    for index, test in enumerate(campaign.tests):
        place = campaign.schedule.records.place(test.row)
        if not (own := [curve for curve in curves if campaign.test[curve[0]] == index]):
            notice(f"{place}: the test '{test.name}' has no readings.")
            continue
        every = values[np.concatenate(own)]
        for curve in own if every.any() else ():
            _check_curve(campaign, curve, values[curve], since[curve], every)
        peak = min(since[curve[np.abs(values[curve]).argmax()]] for curve in own)
        if peak > 3 * (lasts := test.ends - test.begins):
            notice(
                f"{place}: the test '{test.name}' pumps for {lasts:g}, but no drawdown is at its "
                f"largest before {peak:g}. Check its start, its duration and their units."
            )


def _check_curve(
    campaign: Campaign, curve: IntArray, values: Array, since: Array, every: Array
) -> None:
    """`every` holds the drawdowns of all curves of the test."""
    test, well = campaign.tests[campaign.test[curve[0]]], campaign.well[curve[0]]
    steps = test.steps.get(well) or [step for own in test.steps.values() for step in own]
    if len(signs := {np.sign(rate) for _, rate in steps if rate}) > 1:
        return  # Between an abstraction and an injection, the level may go either way.
    sign, sizes = signs.pop(), np.abs(values)
    along, share = sign * values, sizes.max() / np.abs(every).max()
    noise = np.std(np.diff(along)) / np.sqrt(2) if len(curve) > 2 else 0.0
    subject = (
        f"{campaign.readings.place(curve[sizes.argmax()])}: the drawdowns of "
        f"'{campaign.wells.names.names[well]}' in the test '{test.name}'"
    )
    rate = f"the sign of the rate ({campaign.schedule.records.place(test.row)})"
    first = along[since <= np.append(test.changes(), np.inf)[1] - test.begins]
    steady = len(first) > 2 and len(test.steps) == 1 and first.min() > np.ptp(first)
    unanimous = len(every) > 3 and (sign * every <= 0).all()
    if -along.sum() > 0.8 * sizes.sum() and (sizes.max() > 3 * noise or unanimous):
        if share < 0.02 and len(curve) < 8:
            return
        certain = share > 0.2  # A small curve may be a distant well's drift.
        message = (
            f"{subject} are {'negative' if sign > 0 else 'positive'}, which opposes {rate}. A "
            "positive rate abstracts, and a drawdown is positive downwards. Correct the signs."
        )
    elif steady and first[0] - first[-1] > max(0.7 * np.ptp(first), 4 * noise):
        certain = campaign.readings.assumed
        message = f"{subject} shrink from {values[0]:g} during pumping, which opposes {rate}."
    elif steady and well not in test.steps and first.min() > 5 * np.ptp(first) > 0:
        if since[len(first) - 1] < 100 * since[0] and first.min() < 20 * np.ptp(first):
            return  # A short record, or a leaky aquifer's, may be that flat.
        certain = False
        message = f"{subject} are {values[0]:g} at once, and hardly change. Check the static level."
    else:
        return
    if certain:
        raise InputError(f"{message} {WHICH_QUANTITY}")
    notice(f"{message} {WHICH_QUANTITY}")
