"""The genetic search that chose the authors' strata, replayed on R's random stream.

The stratified columns of Tables 1 and 5 rest on strata from the R package GA (Scrucca, 2013). A
candidate has one gene for each unit, and the integer part of a gene is the label of that unit's
stratum. Each generation scores the candidates, selects parents by their fitness, crosses them in
pairs, mutates half of the children, and puts back the best of the old candidates.

The random numbers that a generation uses depend neither on the genes nor on the number of strata.
So `search` draws them once, and evolves a population for each number of strata side by side.

Every sum is taken in R's order, since one different last digit could change all that follows.
That is why the loops are compiled with plain `njit`, which never reorders arithmetic.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from .r_language import STATE_WORDS, WORD_TO_UNIFORM, seeded_state

POPULATION = 100_000
MOST_GENERATIONS = 100
PATIENCE = 50  # generations with the same best fitness, after which the search stops
CROSSOVER_CHANCE = 0.8
MUTATION_CHANCE = 0.5
ELITE_SHARE = 0.05
LONE_UNIT_PENALTY = 100  # added to the largest distance, if some stratum has only one unit
SKIPPED_UNIFORMS = 20  # which the authors' programs draw before the search begins

MOST_UNITS = 255  # so that one byte can count the units of a stratum
BLOCK = 512  # candidates that are worked on together, which is few enough to stay in the cache
MIXER = 0x2545F4914F6CDD1D  # a large odd number, which spreads a gene's bits over a fingerprint


class Found(NamedTuple):
    """The result of one search. Units are positions, counted from 0."""

    labels: list[int]  # each unit's stratum. Some of the labels 1 to m may go unused.
    treated: list[int]  # one unit from each stratum, in the order of `strata_of`
    generations: int


def search(
    distances: np.ndarray, counts: Sequence[int], seed: int, population: int = POPULATION
) -> dict[int, Found]:
    """For each number of strata in `counts`, the strata and the treated units that R would give."""
    units = len(distances)
    if units > MOST_UNITS or not all(2 <= count <= units // 2 for count in counts):
        raise ValueError(
            f"The search cannot put {units} units into {list(counts)} strata. It takes at most "
            f"{MOST_UNITS} units, and two or more strata with room for two units in each."
        )
    stream = _Stream(seed, room=(units + 3) * population)
    stream.take(SKIPPED_UNIFORMS)
    start = stream.take(units * population).reshape(units, population)
    evolving = {count: _Population(start, count, distances) for count in counts}
    found = {}
    while True:
        for count in [count for count in evolving if evolving[count].is_finished()]:
            found[count] = evolving.pop(count).result(stream)
        if not evolving:
            return {count: found[count] for count in counts}
        draws = _draw(stream, population, units)
        for candidates in evolving.values():
            candidates.advance(draws)


def strata_of(labels: Sequence[int]) -> list[list[int]]:
    """The units that have each label, with the strata in the order of their lowest unit."""
    strata: dict[int, list[int]] = {}
    for unit, label in enumerate(labels):
        strata.setdefault(label, []).append(unit)
    return list(strata.values())


class _Draws(NamedTuple):
    """The random numbers of one generation.

    The children are stored in the order of `pairing`, so that they are written one after another.
    A child's *position* is its place in R's population, and its *slot* is where we store it.
    """

    selection: np.ndarray  # a uniform for each position
    pairing: np.ndarray  # each slot's position. Slot i is paired with slot i + P/2.
    slots: np.ndarray  # each position's slot
    shares: np.ndarray  # by unit and pair: a child's share of its own parent, or 1 if not crossed
    mutations: list[tuple[np.ndarray, np.ndarray]]  # by unit: the slots, and a uniform for each
    unchanged: np.ndarray  # the positions that are neither crossed nor mutated
    changed: np.ndarray


class _Population:
    """The candidates of one search. `genes` has a row for each unit and a column for each slot.

    Fitness is minus the largest distance within a stratum, so it has few values. A candidate
    carries only its *rank*, which is the place of its fitness among those values, best first.
    """

    def __init__(self, uniforms: np.ndarray, count: int, distances: np.ndarray) -> None:
        pairs = np.transpose(np.triu_indices(len(distances), 1))
        apart = distances[pairs[:, 0], pairs[:, 1]]
        distinct, pair_ranks = np.unique(apart, return_inverse=True)
        self.fitness = -np.append(distinct, LONE_UNIT_PENALTY + distinct[-1])
        self.pairs = np.column_stack([pairs, pair_ranks])[np.argsort(-apart)]

        self.count = count
        self.width = (count + 0.1) - 1  # of the genes' range, which starts at 1
        self.genes = 1 + self.width * uniforms
        self.slots = np.arange(uniforms.shape[1], dtype=np.uint32)
        self.labels = np.empty(uniforms.shape, dtype=np.uint8)
        self.fingerprints = np.zeros(uniforms.shape[1], dtype=np.int64)
        for genes, labels in zip(self.genes, self.labels, strict=True):
            _read_genes(genes, labels, self.fingerprints)
        self.best: list[int] = []  # the best rank of each generation so far
        self._score()

    def _score(self) -> None:
        lone_rank = len(self.fitness) - 1
        self.ranks = _ranks(self.labels, self.count, self.pairs, lone_rank).take(self.slots)
        self.best.append(self.ranks.min())

    def is_finished(self) -> bool:
        """Whether the search stops at this generation."""
        return len(self.best) == MOST_GENERATIONS or self.best.count(self.best[-1]) == PATIENCE

    def advance(self, draws: _Draws) -> None:
        """Replace the candidates with the next generation."""
        parents = _select(_expected_children(self.fitness.take(self.ranks)), draws.selection)
        parent_slots = self.slots.take(parents.take(draws.pairing))

        # The elite will replace the least fit of the children that are mere copies.
        best_first = self.slots.take(np.argsort(self.ranks, kind="stable"))
        elite = _first_distinct(self.fingerprints, best_first, round(ELITE_SHARE * len(parents)))
        worst_first = np.argsort(-self.ranks[parents[draws.unchanged]], kind="stable")
        replaceable = np.concatenate([draws.unchanged[worst_first], draws.changed[: len(elite)]])
        replaced = draws.slots[replaceable[: len(elite)]]

        self.fingerprints[:] = 0
        for unit, genes in enumerate(self.genes):
            old = genes.copy()
            _cross(old, parent_slots, draws.shares[unit], genes)
            mutated, uniforms = draws.mutations[unit]
            genes[mutated] = 1 + self.width * uniforms
            genes[replaced] = old[elite]
            _read_genes(genes, self.labels[unit], self.fingerprints)
        self.slots = draws.slots
        self._score()

    def result(self, stream: "_Stream") -> Found:
        """The first of the best candidates, and one unit drawn from each of its strata."""
        labels = self.labels[:, self.slots[self.ranks.argmin()]].tolist()
        uniforms = stream.peek(len(self.slots))  # the other searches go on from the same place
        treated = []
        for members in strata_of(labels):
            (drawn,), used = _sample(uniforms, len(members), 1)
            treated.append(members[drawn])
            uniforms = uniforms[used:]
        return Found(labels, treated, len(self.best))


# --- The steps of a generation ---


@njit
def _ranks(labels: np.ndarray, count: int, pairs: np.ndarray, lone_rank: int) -> np.ndarray:
    """Each slot's rank: that of its farthest two units with one label, unless a unit is alone.

    A row of `pairs` holds two units and the rank of their distance, from the farthest pair down.
    """
    all_ranks = np.full(labels.shape[1], -1, dtype=np.int16)
    for start in range(0, len(all_ranks), BLOCK):
        ranks = all_ranks[start : start + BLOCK]
        for label in range(1, count + 1):
            sizes = np.zeros(len(ranks), dtype=np.uint8)
            for unit in range(len(labels)):
                own = labels[unit][start:]
                for slot in range(len(ranks)):
                    sizes[slot] += own[slot] == np.uint8(label)
            for slot in range(len(ranks)):
                ranks[slot] = lone_rank if sizes[slot] == 1 else ranks[slot]
        for pair in range(len(pairs)):
            first = labels[pairs[pair, 0]][start:]
            second = labels[pairs[pair, 1]][start:]
            rank = np.int16(pairs[pair, 2])
            is_open = False
            for slot in range(len(ranks)):
                ranks[slot] = max(
                    ranks[slot], rank if first[slot] == second[slot] else np.int16(-1)
                )
                is_open |= ranks[slot] < 0
            if not is_open:
                break
    return all_ranks


@njit(error_model="numpy")
def _expected_children(fitness: np.ndarray) -> np.ndarray:
    """How often each candidate can expect to be selected, under GA's linear scaling."""
    scaled = fitness - fitness.min()
    total = 0.0
    lost = 0.0  # Kahan's sum carries along the digits that each addition loses
    most = 0.0
    for value in scaled:
        addend = value - lost
        larger = total + addend
        lost = (larger - total) - addend
        total = larger
        most = max(most, value)
    mean = total / len(scaled)
    if most > 2 * mean:
        slope = mean / (most - mean)
        intercept = mean * (most - 2 * mean) / (most - mean)
        scaled = np.abs(slope * scaled + intercept)
    chances = scaled / scaled.sum()
    return chances / chances.sum() * len(chances)  # R's sampler divides by the sum once more


@njit
def _select(expected: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Draw positions with replacement by Walker's alias method, as R does. It changes `expected`.

    A candidate that expects less than one child gives the rest of its draws to its alias.
    """
    size = len(expected)
    queue = np.empty(size, dtype=np.uint32)  # those under 1 from the front, and the others behind
    front = 0
    donor = size
    for position in range(size):
        queue[front] = queue[donor - 1] = position  # the wrong one of the two is overwritten later
        is_under = expected[position] < 1
        front += is_under
        donor -= not is_under

    alias = np.arange(size, dtype=np.uint32)
    place = 0
    for giver in queue[donor:]:
        left = expected[giver]
        while left >= 1 and place < size - 1:
            taker = queue[place]
            alias[taker] = giver
            left += (left if taker == giver else expected[taker]) - 1
            place += 1
        expected[giver] = left

    parents = np.empty(size, dtype=np.uint32)
    for child in range(size):
        point = size * uniforms[child]
        drawn = np.uint32(point)
        is_own = point < expected[drawn] + drawn
        parents[child] = is_own * drawn + (not is_own) * alias[drawn]  # quicker than a branch
    return parents


@njit
def _cross(old: np.ndarray, parents: np.ndarray, shares: np.ndarray, new: np.ndarray) -> None:
    """Fill in one unit's `new` genes. Each pair of parents gives two opposite blends."""
    pairs = len(shares)
    second_parents = parents[pairs:]
    second_children = new[pairs:]
    for pair in range(pairs):
        x = old[parents[pair]]
        y = old[second_parents[pair]]
        share = shares[pair]
        new[pair] = share * x + (1 - share) * y
        second_children[pair] = share * y + (1 - share) * x


@njit
def _read_genes(genes: np.ndarray, labels: np.ndarray, fingerprints: np.ndarray) -> None:
    """Set one unit's labels, and mix its genes into the candidates' fingerprints."""
    bits = genes.view(np.int64)
    for slot in range(len(genes)):
        labels[slot] = np.int32(genes[slot])
        fingerprints[slot] = fingerprints[slot] * MIXER + bits[slot]


@njit
def _first_distinct(fingerprints: np.ndarray, slots: np.ndarray, count: int) -> np.ndarray:
    """The first `count` of the slots whose genes differ from those of every earlier one.

    Two different candidates have about one chance in 10¹⁹ of sharing a fingerprint.
    """
    seen = set()
    kept = []
    for slot in slots:
        if fingerprints[slot] not in seen:
            seen.add(fingerprints[slot])
            kept.append(slot)
        if len(kept) == count:
            break
    return np.array(kept, dtype=np.int64)


# --- The random numbers ---


def _draw(stream: "_Stream", size: int, units: int) -> _Draws:
    """Take from the stream what one generation uses, in the order in which R uses it."""
    selection = stream.take(size)
    pairing, used = _sample(stream.peek(3 * size), size, size)  # it uses about 2.4 for each
    stream.skip(used)
    slots = np.empty_like(pairing)
    slots[pairing] = np.arange(size)

    uniforms = stream.peek(size // 2 * (1 + units) + 3 * size)
    crossovers, used = _events(uniforms, 0, size // 2, CROSSOVER_CHANCE, units)
    mutations, used = _events(uniforms, used, size, MUTATION_CHANCE, 2)
    stream.skip(used)

    mutated = np.flatnonzero(mutations >= 0)
    mutated_units = (units * uniforms[mutations[mutated]]).astype(np.uint8)
    unit_by_unit = mutated[np.argsort(mutated_units, kind="stable")]
    ends = np.bincount(mutated_units, minlength=units).cumsum()
    groups = np.split(unit_by_unit, ends[:-1])
    is_changed = (mutations >= 0) | np.tile(crossovers >= 0, 2).take(slots)
    return _Draws(
        selection=selection,
        pairing=pairing,
        slots=slots,
        shares=_shares(uniforms, crossovers, units),
        mutations=[(slots[group].astype(int), uniforms[mutations[group] + 1]) for group in groups],
        unchanged=np.flatnonzero(~is_changed),
        changed=np.flatnonzero(is_changed),
    )


@njit
def _events(
    uniforms: np.ndarray, used: int, trials: int, chance: float, cost: int
) -> tuple[np.ndarray, int]:
    """Run trials of an event that takes `cost` further uniforms whenever it happens.

    The result is where each trial's further uniforms start, or -1, and how many are then used.
    """
    starts = np.empty(trials, dtype=np.int64)
    for trial in range(trials):
        happens = uniforms[used] < chance
        starts[trial] = used + 1 if happens else -1
        used += 1 + cost * happens
    return starts, used


@njit
def _shares(uniforms: np.ndarray, starts: np.ndarray, units: int) -> np.ndarray:
    shares = np.empty((units, len(starts)))
    for first in range(0, len(starts), BLOCK):
        block = starts[first : first + BLOCK]
        for unit in range(units):
            own = shares[unit][first:]
            for pair, start in enumerate(block):
                uniform = uniforms[np.uint64(max(start, 0) + unit)]
                own[pair] = uniform if start >= 0 else 1
    return shares


@njit(boundscheck=True)
def _sample(uniforms: np.ndarray, size: int, count: int) -> tuple[np.ndarray, int]:
    """R's `sample(size, count)`, and how many of the uniforms it used.

    This is `RStream.sample`, compiled, and with a second uniform where 16 bits are too few.
    """
    left = np.arange(size, dtype=np.uint32)
    drawn = np.empty(count, dtype=np.uint32)
    used = 0
    limit = 1 << 32  # the least power of two that is not below the number of items left
    for remaining in range(size, size - count, -1):
        while limit // 2 >= remaining:
            limit //= 2
        position = remaining
        while position >= remaining:
            position = int(65536 * uniforms[used])
            used += 1
            if remaining > 32768:
                position = 65536 * position + int(65536 * uniforms[used])
                used += 1
            position &= limit - 1
        drawn[size - remaining] = left[position]
        left[position] = left[remaining - 1]
    return drawn, used


class _Stream:
    """The uniforms of `RStream`, in bulk. They can be looked at before they are used up."""

    def __init__(self, seed: int, room: int) -> None:
        self.words = np.empty(STATE_WORDS + room, dtype=np.uint32)
        self.words[:STATE_WORDS] = seeded_state(seed)
        self.uniforms = np.empty(room)

    def peek(self, count: int) -> np.ndarray:
        """The next uniforms, in an array that the next call overwrites."""
        _twist(self.words, self.uniforms[:count])
        return self.uniforms[:count]

    def skip(self, count: int) -> None:
        """Move past the first `count` uniforms of the last peek."""
        self.words[:STATE_WORDS] = self.words[count : count + STATE_WORDS]

    def take(self, count: int) -> np.ndarray:
        """Use up the next uniforms."""
        uniforms = self.peek(count).copy()
        self.skip(count)
        return uniforms


@njit
def _twist(words: np.ndarray, uniforms: np.ndarray) -> None:
    """Continue the Mersenne Twister from the first 624 words, and make a uniform of each new one.

    The constants are those of MT19937 (Matsumoto and Nishimura, 1998).
    """
    for k in range(len(uniforms)):
        word = (words[k] & 0x80000000) | (words[k + 1] & 0x7FFFFFFF)
        words[k + STATE_WORDS] = words[k + 397] ^ (word >> 1) ^ (0x9908B0DF * (word & 1))
    for k in range(len(uniforms)):
        word = words[k + STATE_WORDS]
        word ^= word >> 11
        word ^= (word << 7) & 0x9D2C5680
        word ^= (word << 15) & 0xEFC60000
        word ^= word >> 18
        uniforms[k] = word * WORD_TO_UNIFORM
