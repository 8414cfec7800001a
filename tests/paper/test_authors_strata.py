"""The replay of the authors' search, its stored results, and the command that makes them again."""

import numpy as np
import pytest

from scdesign.paper import RStream, authors_strata, genetic_search
from scdesign.paper.authors_strata import read_strata, replay, shipped, write_strata
from scdesign.paper.comparisons import compare, papers_distances
from scdesign_tools import strata
from scdesign_tools.commands import main


def written(found):
    return "".join(map(str, found.labels)), found.generations, [unit + 1 for unit in found.treated]


@pytest.mark.slow
def test_a_small_search_gives_what_r_gives():
    found = genetic_search.search(papers_distances("simulation", 1), [3], 1, population=1000)
    assert written(found[3]) == ("222222212221212", 57, [7, 14])


def test_the_stream_in_bulk_is_rs_stream():
    stream = genetic_search._Stream(7, room=2000)
    stream.peek(2000)
    stream.skip(3)
    bulk = np.r_[stream.take(700), stream.take(1500)]
    assert bulk.tolist() == RStream(7).uniform(2203)[3:].tolist()


@pytest.mark.slow
def test_the_first_seeds_searches_give_what_r_gives_and_are_the_stored_ones():
    found = genetic_search.search(papers_distances("simulation", 1), [2, 4], 1)
    assert written(found[2]) == ("111111121112121", 50, [15, 14])
    assert written(found[4]) == ("232222232221312", 54, [3, 8, 14])
    for m in found:
        assert shipped()["simulation", m, 1] == (found[m].labels, found[m].treated)


@pytest.mark.slow
def test_the_same_on_walmart(walmart):
    found = genetic_search.search(papers_distances("walmart", 1), [2, 4], 1)
    assert written(found[2]) == ("121211121111221111221121111111111111111121112", 50, [21, 23])
    labels = "331313222322332222332222223221221221212222212"
    assert written(found[4]) == (labels, 100, [6, 33, 25])


@pytest.mark.slow
@pytest.mark.parametrize("place", [0.2, 0.5, 0.7, 1])
def test_a_stored_row_is_what_its_search_gives_when_it_runs_alone(place, request):
    stored = shipped()
    data, m, seed = key = list(stored)[int(place * (len(stored) - 1))]
    if data == "walmart":
        request.getfixturevalue("walmart")
    assert replay(data, seed, [m], papers_distances(data, seed)) == {key: stored[key]}


def test_the_replay_is_asked_for_and_changes_only_the_stratified_column():
    plain = compare("simulation", [1])
    replayed = compare("simulation", [1], replay=True)
    assert replayed["STR"][[(2, 1), (4, 1)]].tolist() == pytest.approx([2.866732, 4.954992])
    assert replayed["STR exact"].equals(plain["STR"].rename("STR exact"))
    assert replayed.drop(columns=["STR", "STR exact"]).equals(plain.drop(columns="STR"))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"seeds": [1], "units": 10}, "only the paper's settings"), ({"seeds": [1001]}, "seed 1001")],
)
def test_a_replay_that_the_authors_never_ran_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        compare("simulation", replay=True, **options)


@pytest.fixture
def few(monkeypatch):
    """The command's work, cut down to two seeds and the quickest search."""
    monkeypatch.setattr(strata, "SEEDS", range(1, 3))
    monkeypatch.setattr(strata, "COUNTS", {"simulation": [2]})
    for name in ("SCDESIGN_WORKERS", "SCDESIGN_SCHEDULER"):
        monkeypatch.setenv(name, "")


@pytest.mark.slow
def test_the_command_keeps_the_rows_that_it_finds_and_adds_the_rest(few, tmp_path, capsys):
    path = tmp_path / "strata.csv"
    invented = authors_strata.Stratified([1] * 13 + [2] * 2, [0, 13])
    write_strata(path, {("simulation", 2, 1): invented})
    assert main(["strata", str(path), "--workers", "1"]) == 0
    second = ("simulation", 2, 2)
    assert read_strata(path) == {("simulation", 2, 1): invented, second: shipped()[second]}
    said = capsys.readouterr().out
    assert "has 1 of the 2 searches" in said and "1 of its rows are the same" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data,m,seed,labels,treated\nsimulation,2,1,1.11111E+14,15 14\n", "Line 2"),
        ("data,m,seed,labels,treated\nsimulation,2,1,111111121112121,14 15\n", "Line 2"),
        ("data,m,seed,labels,treated\nsimulation,2,1,111111121112121\n", "Line 2"),
        pytest.param('data,m,seed,labels,treated\n"' + "x\n" * 99_999, "Line 2", id="stray quote"),
        ("city,sales\nWaco,3\n", "not a file of strata"),
    ],
)
def test_a_damaged_file_is_named_and_left_as_it_is(few, tmp_path, capsys, text, message):
    path = tmp_path / "strata.csv"
    path.write_text(text)
    assert main(["strata", str(path)]) == 1
    assert message in capsys.readouterr().err and path.read_text() == text
