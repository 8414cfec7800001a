"""What a unit does on its own, apart from the market: a season, a trend, and a sudden move.

The forecast takes these out of the outcomes, so that it does not mistake them for an effect. They
are learned from the history, for every unit alike, and each counts only as far as it is clear.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scdesign.plan.specification import Stages

TINY = 1e-300  # keeps a unit that never varies from dividing by zero
ROUNDING = 1e-12  # a move below this share of the largest value is a rounding error
LEAST_OVERLAP = 6  # periods that were seen twice, and at least half a cycle, to show a season
MOST_PERSISTENCE = 0.95  # at one, the standard error of a correlation would be infinite
MOST_TRUST = 0.9999  # at one, a period that was seen only once would get a season of 0 / 0
NEIGHBOURS = 0.7  # the most that a doubtful season borrows from the periods on either side
LONGEST_JAGGED = 7  # in a week, one day says nothing about the next
LEAST_LEVEL = 0.05  # of a unit's mean: a season is not measured against a level near zero
BLOCKS = 6  # stretches of the history, whose steps must agree for a trend to count
LEAST_TREND = 4  # standard errors: a weaker trend is as likely to be a drift that will not last
RECENT = (1, 2, 3, 4)  # a move may have lasted so many periods, and still be a passing one
BEFORE = 12  # periods, whose median is the level that a move started from
LEAST_MOVES = 8  # fewer earlier moves do not show what is usual
SUDDEN = 10  # times a unit's usual move. On real panels, smaller moves have mostly lasted.
OUTLYING = 5  # times a unit's usual move, for one that is seen to have passed
DEVIATIONS_PER_MEDIAN = 1.48  # a normal variable's standard deviation, over its median size


class Patterns:
    """Each unit's own patterns, in the units of its outcome.

    Attributes
    ----------
    total : the season, the trend and the two kinds of move together, by unit and period
    passed : dips and spikes that were over before the history ended
    sudden : a move that was not, and so may or may not last
    slopes : the trend's rise in one period, by unit
    market : how far each unit's outcome reflects its relative one, by period
    """

    def __init__(self, outcomes: np.ndarray, stages: Stages, proportional: bool) -> None:
        history = stages.history
        relative, sizes, self.market = relative_to_market(outcomes, history, proportional)
        times = stages.times[: outcomes.shape[1]] - stages.times[history[0]]
        past = _without_holes(relative[:, history], times[history])
        span = times[-1] + 1

        own = np.zeros((len(outcomes), span))
        known = past.shape[1]
        # Numbered periods try several cycles, so each must be clearer to count.
        errors = 1 if len(stages.cycles) <= 2 else 2
        for cycle in stages.cycles:
            if known >= cycle + max(cycle // 2, LEAST_OVERLAP):
                own += _season(past - own[:, :known], cycle, span, proportional, errors)
        slopes = _slopes(past - own[:, :known])
        own += np.outer(slopes, np.arange(span) - known)
        own = own[:, np.maximum(times, 0)]

        passed, sudden = np.zeros((2, *outcomes.shape))
        passed[:, history] = _passed((relative - own)[:, history])
        sudden[:, history] = _sudden((relative - own - passed)[:, history])
        scales = np.outer(sizes, self.market)
        self.total = scales * (own + passed + sudden)
        self.passed = scales * passed
        self.sudden = scales * sudden
        self.slopes = scales[:, history[-1]] * slopes


def relative_to_market(
    outcomes: np.ndarray, history: np.ndarray, proportional: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each outcome relative to its unit's mean in the history, and then to the median unit.

    An amount is divided by the two, and they are returned too. From any other outcome they are
    subtracted, and ones are returned. In a period when most units are shut, none stands out.
    """
    means = outcomes[:, history].mean(axis=1, keepdims=True)
    is_open = means[:, 0] > 0
    if not proportional or not is_open.any():
        deviations = outcomes - means
        relative = deviations - np.median(deviations, axis=0)
        return relative, np.ones(len(outcomes)), np.ones(outcomes.shape[1])
    shares = outcomes / np.where(means > 0, means, np.inf)
    market = np.maximum(np.median(shares[is_open], axis=0), 0)
    relative = shares / np.where(market > 0, market, 1)
    relative[:, market == 0] = np.median(relative[:, history], axis=1, keepdims=True)
    return relative, means[:, 0] * is_open, market


def _without_holes(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A column for every time, with a straight line across those that are absent."""
    if times[-1] < len(times):
        return values
    return np.array([np.interp(np.arange(times[-1] + 1), times, row) for row in values])


def _season(past: np.ndarray, cycle: int, span: int, proportional: bool, errors: int) -> np.ndarray:
    """ρ Σ d / (1 + (k − 1) ρ), for each of `span` periods.

    The sum is over the deviations d from the unit's level in the k other periods of the history
    that lie whole cycles away, and ρ is how well such deviations repeat. Leaving out a period's own
    deviation keeps the history's errors as large as the experiment's will be.
    """
    known = past.shape[1]
    level = _level_over_a_cycle(past, cycle)
    size = np.maximum(level, LEAST_LEVEL) if proportional else np.ones(past.shape)
    deviations = (past - level) / size
    trust = _repetition(deviations, cycle, errors)[:, None]

    phases = np.arange(span) % cycle
    sums = np.column_stack([deviations[:, phase::cycle].sum(axis=1) for phase in range(cycle)])
    counts = np.bincount(phases[:known])
    others = sums[:, phases]
    others[:, :known] -= deviations
    seen = counts[phases] - (np.arange(span) < known)
    if cycle > LONGEST_JAGGED:
        means = sums / counts
        beside = (np.roll(means, 1, axis=1) + np.roll(means, -1, axis=1)) / 2
        others += NEIGHBOURS * (1 - trust) * (seen * beside[:, phases] - others)
    latest = np.minimum(np.arange(span), known - 1)
    return size[:, latest] * trust * others / (1 + (seen - 1) * trust)


def _level_over_a_cycle(past: np.ndarray, cycle: int) -> np.ndarray:
    """Each period's level: a straight line, plus the mean distance from it in the nearest cycle."""
    known = past.shape[1]
    time = np.arange(known) - (known - 1) / 2
    line = np.outer(past @ time / (time @ time), time)
    means = sliding_window_view(past - line, cycle, axis=1).mean(axis=2)
    return line + means[:, np.clip(np.arange(known) - cycle // 2, 0, known - cycle)]


def _repetition(deviations: np.ndarray, cycle: int, errors: int) -> np.ndarray:
    """ρ: the correlation of deviations a cycle apart, less so many of its standard `errors`."""

    def correlation(lag: int) -> np.ndarray:
        later = deviations[:, lag:]
        earlier = deviations[:, :-lag]
        sizes = np.linalg.norm(later, axis=1) * np.linalg.norm(earlier, axis=1)
        return (later * earlier).sum(axis=1) / (sizes + TINY)

    # Deviations that persist from one period to the next hold fewer independent pairs.
    persistence = np.clip(correlation(1), 0, MOST_PERSISTENCE) ** 2
    pairs = (deviations.shape[1] - cycle) * (1 - persistence) / (1 + persistence)
    rho = correlation(cycle)
    return np.clip(rho - errors * (1 - rho**2) / np.sqrt(pairs), 0, MOST_TRUST)


def _slopes(past: np.ndarray) -> np.ndarray:
    """Each unit's rise in one period, as far as the steps between blocks of the history agree."""
    width = past.shape[1] // BLOCKS
    blocks = past[:, -width * BLOCKS :].reshape(len(past), BLOCKS, width).mean(axis=2)
    steps = np.diff(blocks, axis=1)
    step = steps.mean(axis=1)
    least = LEAST_TREND * steps.std(axis=1, ddof=1) / np.sqrt(BLOCKS - 1)
    trust = 1 - (least / np.maximum(np.abs(step), least + TINY)) ** 4
    return trust * step / width


def _passed(past: np.ndarray) -> np.ndarray:
    """How far a unit strayed from its level in the recent periods, where it has since come back."""
    passed = np.zeros(past.shape)
    levels = _levels_before(past)[:, :-1]
    if levels.shape[1] <= LEAST_MOVES:
        return passed
    moves = past[:, -levels.shape[1] :] - levels
    limit = OUTLYING * _usual(moves, past)[:, None]
    is_back = np.abs(past[:, -1:] - levels) < limit / 2
    strayed = np.where((np.abs(moves) > limit) & is_back, moves, 0)[:, -BEFORE:]
    passed[:, -strayed.shape[1] :] = strayed
    return passed


def _sudden(past: np.ndarray) -> np.ndarray:
    """How far each unit's last few periods lie from the level before them, if that is unusual."""
    sudden = np.zeros(past.shape)
    lengths, levels, _ = last_moves(past, RECENT, SUDDEN)
    for unit in np.flatnonzero(lengths):
        recent = slice(-lengths[unit], None)
        sudden[unit, recent] = past[unit, recent] - levels[unit]
    return sudden


def last_moves(
    series: np.ndarray, lengths: tuple[int, ...], factor: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row, the most unusual move of its last periods: its length, first level and size.

    A move is the mean of one of the `lengths` of periods, minus the level before them. All three
    are zero for a row in which no last move is `factor` times as large as its earlier ones.
    """
    found = np.zeros((3, len(series)))
    record = np.full(len(series), float(factor))
    levels = _levels_before(series)
    before = series.shape[1] - levels.shape[1] + 1
    for length in lengths:
        if series.shape[1] - before - length < LEAST_MOVES * np.sqrt(length):
            break
        means = sliding_window_view(series[:, before:], length, axis=1).mean(axis=2)
        moves = means - levels[:, :-length]
        surprise = np.abs(moves[:, -1]) / _usual(moves, series)
        move = [np.full(len(series), length), levels[:, -length - 1], moves[:, -1]]
        found = np.where(surprise > record, move, found)
        record = np.maximum(record, surprise)
    return found[0].astype(int), found[1], found[2]


def _levels_before(series: np.ndarray) -> np.ndarray:
    """The median of each run of periods: the level from which the next period moves."""
    before = min(BEFORE, series.shape[1] // 3)
    return np.median(sliding_window_view(series, before, axis=1), axis=2)


def _usual(moves: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The standard deviation of each row's ordinary moves, which is never quite zero."""
    rounding = ROUNDING * np.abs(series).max() + TINY
    return DEVIATIONS_PER_MEDIAN * np.median(np.abs(moves), axis=1) + rounding
