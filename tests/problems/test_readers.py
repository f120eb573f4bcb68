import gzip
import lzma
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxeda_problems as problems
from jaxeda.theory import all_strings
from jaxeda_problems._readers import maxsat
from jaxeda_problems.catalogue import read_instance

POINTS = all_strings(3)
BLOCK = "knapPI_1_3_10_{}\nn 3\nc {}\nz {}\ntime 0.00\n1,6,2,1\n2,5,4,{}\n3,4,3,1\n-----\n\n"
KNAPSACK = [0, 4, 7, 7, 6, 10, 6, 6]
FILES = {
    "a.cnf": ("c é\np cnf 3 3\n1 -2 0\n2 3 -1 0\n-3 0\n", [0, 1, 1, 2, 1, 1, 0, 1]),
    "old.wcnf": ("p wcnf 3 3 9\n9 1 -2 0\n2 2 3 -1 0\n3 -3 0\n", [0, 3, 6, 9, 2, 3, 0, 3]),
    "new.wcnf": ("c{\nh 1 -2 0\n2 2 3 -1 0\n3 -3 0\n", [0, 3, 6, 9, 2, 3, 0, 3]),
    "plain": ("3 0.3\n0.6 0.1\n0.55 0.4\n0.4 0.2\n", [0, 0.4, 0, 0.4, 0.6, 1, 0.6, 1]),
    "kplib.kp": ("\n3\n10\n\n6 5\n7 6\n4 5\n", KNAPSACK),
    "test.in": ("3\n0 6 5\n1 7 6\n2 4 5\n10\n", KNAPSACK),
    "capacity-first": ("10 3\n6 5\n7 6\n4 5\n", KNAPSACK),
    "named": ("3 10\nWeight Value\n5 6\n6 7\n5 4\n", KNAPSACK),
    "G1": ("3 3\n1 2 1\n2 3 -1\n1 3 4\n", [0, 3, 0, 5, 5, 0, 3, 0]),
    "path": ("# a path\n3 2\n# edges\n1 2 4\n2 3 5 # last\n", [0, 5, 9, 4, 4, 9, 5, 0]),
    "whole": ("c a path\n3 2\n1 2 12.000000\n2 3 -4e0\n", [0, -4, 8, 12, 12, 8, -4, 0]),
    "numbered": ("% items\n3 10\n1 6 5\n2 7 6\n3 4 5\n", KNAPSACK),
    "OR1x3.dat": ("3 1 0\n10 7 5\n4 3 2\n6\n", [0, 5, 7, 12, 10, 15, 17, 22]),
    "closed.cnf": ("p cnf 3 2\n1 2 0\n-1 0\n0\n", [1, 1, 0, 0, 1, 1, 1, 1]),
    "many.csv": (BLOCK.format(1, 5, 10, 0) + BLOCK.format(2, 9, 15, 1), [0, 4, 5, 4, 6, 10, 6, 10]),
}
SAVED_AS = {
    "clean": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16be": lambda text: text.encode("utf-16-be"),
    "latin1": lambda text: text.encode("latin-1"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break": lambda text: text.replace(" ", "\u00a0").encode(),
    "no-break-latin1": lambda text: text.replace(" ", "\u00a0").encode("latin-1"),
    "blank": lambda text: ("\n" + text.replace("\n", "  \n\n ")).encode(),
    "unterminated": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode("utf-16")),
}


def read(folder, name, content, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_instance(folder / name, **options)


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", FILES)
def test_files_read_however_they_were_saved(tmp_path, name, form):
    text, values = FILES[name]
    assert read(tmp_path, name, SAVED_AS[form](text)).evaluate(POINTS).tolist() == values


def test_clauses_across_lines_and_the_satlib_trailer(tmp_path):
    problem = read(tmp_path, "a.txt", "p  cnf 3  3 \n1\n-2 0 2 3\nc note\n-1\n0 -3 0\n%\n0\n")
    assert problem.evaluate(POINTS).tolist() == FILES["a.cnf"][1]


def test_a_csv_that_went_through_a_spreadsheet(tmp_path):
    text = 'knapPI_1_3_10_1;;;\n"n 3";;;\nc 5;;;\nz 10;;;\ntime 0,00;;;\n'
    text += "1;6;2;1\n2;5;4;0\n3;4;3;1\n-----;;;\n;;;\n"
    assert read(tmp_path, "a.csv", text).evaluate(POINTS).tolist() == FILES["many.csv"][1]


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n3;10\n6;5\n7;6\n4;5\n",
        '"sep=|"\n3|10\n6|5\n7|6\n4|5\n',
        "sep=,\n3,,\n1,6,5\n2,7,6\n3,4,5\n10,,\n",
        "capacity,n\n10,3\nw,p\n5,6\n6,7\n5,4\n",
        "p w\n3 10\n6 5\n7 6\n4 5\n",
        "3\n10\nweight;id;profit\n5;1;6\n6;2;7\n5;3;4\n",
        "3;10\u00a0000\n6;5\u00a0000\n7;6\u202f000\n4;5\u00a0000\n",
        "10 3\n6 5\n7 6\n4 5\n1 0 1\n",
    ],
)
def test_other_ways_to_write_a_knapsack(tmp_path, text):
    assert read(tmp_path, "k", text).evaluate(POINTS).tolist() == KNAPSACK


def test_the_order_of_the_columns_can_be_given(tmp_path):
    swapped = read(tmp_path, "k", "3 10\n5 6\n6 7\n5 4\n", order="weight profit")
    assert swapped.evaluate(POINTS).tolist() == KNAPSACK
    with pytest.raises(ValueError, match="says that its order is weight,profit"):
        read(tmp_path, "k", FILES["named"][0], order="profit,weight")
    with pytest.raises(ValueError, match="order must be"):
        read(tmp_path, "k", FILES["named"][0], order="weight")


@given(st.integers(0, 2**31), st.sampled_from(["cnf", "wcnf", "2022"]), st.booleans())
def test_blocks_are_read_as_their_lines_would_be(tmp_path_factory, seed, kind, spoiled):
    random = np.random.default_rng(seed)
    top = 10 ** int(random.choice([2, 19]))
    weights = {"cnf": [""], "wcnf": [3, 99, top], "2022": [3, 99, "h"]}[kind]
    tokens = []
    for _ in range(600):
        literals = random.integers(1, 10, random.integers(4))
        tokens += [weights[random.integers(len(weights))], *literals * random.choice([-1, 1]), 0]
    if spoiled:
        tokens[random.integers(len(tokens))] = random.choice(["0", "h", "-", "1-2", "+1", "10"])
    gaps = random.choice([" ", "\t", "\n", "\r\n", "\nc 1 h\n"], len(tokens))
    header = {"cnf": "p cnf 9 600\n", "wcnf": f"p wcnf 9 600 {top}\n", "2022": ""}[kind]
    path = tmp_path_factory.mktemp("blocks") / "formula"
    path.write_text(header + "".join(map("{}{}".format, tokens, gaps)), newline="")

    def outcome():
        try:
            formula, _ = maxsat._read(path)
        except ValueError as error:
            return str(error)
        return formula.literals, formula.weights, formula.is_open

    quickly = outcome()
    with mock.patch.object(maxsat._Formula, "take_block", return_value=False):
        assert quickly == outcome()
    assert spoiled or len(quickly[1]) == 600


def test_one_mknap_instance_under_any_name(tmp_path):
    problem = read(tmp_path, "OR2x4.dat", "4 2 0\n10 7 5 3\n4 3 2 1\n1 3 2 4\n6 5\n")
    assert problem.evaluate([1, 0, 1, 0]) == 15
    assert problem.constraints(np.array([1, 0, 1, 0])).tolist() == [0, -2]


def test_a_file_that_fits_two_formats_names_both(tmp_path):
    ring = "3 3\n1 2 1\n2 3 2\n3 1 3\n"
    with pytest.raises(ValueError, match=r"Gset graph and a knapsack.*format=gset or .*=knapsack"):
        read(tmp_path, "ring", ring)
    assert read(tmp_path, "ring", ring, format="gset").evaluate([1, 0, 0]) == 4
    assert read(tmp_path, "ring", ring, format="knapsack").evaluate([1, 0, 0]) == 2
    with pytest.raises(ValueError, match="is a Gset graph, which has no instance"):
        read(tmp_path, "ring", ring, format="gset", instance=2)


def test_choosing_an_instance(tmp_path):
    for instance in (2, "knapPI_1_3_10_2"):
        problem = read(tmp_path, "many.csv", FILES["many.csv"][0], instance=instance)
        assert problem.evaluate(problem.solution)[0] == problem.optimum == 15
    with pytest.raises(ValueError, match="no instance 3"):
        problems.read_knapsack(tmp_path / "many.csv", 3)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.cnf", "", "line 1: the file is empty"),
        ("a.cnf", "c only\n", "line 1: the file holds no header"),
        ("a.cnf", "1 2 0\n", "line 1: a CNF file needs the header"),
        ("a.cnf", "p cnf 3\n", "line 1: the header must be"),
        ("a.cnf", "p cnf 3 2\n1 2 0\n", "line 2: the file ends after 1 of the header's 2"),
        ("a.cnf", "p cnf 3 1\n1 2 0\n3 0\n", "line 3: there are more clauses"),
        ("a.cnf", "p cnf 3 1\n1 2", "line 2: the last clause has no closing 0"),
        ("a.cnf", "p cnf 3 1\n1 4 0\n", "line 2: literal 4 is beyond"),
        ("a.cnf", "p cnf 3 1\n1 x 0\n", "line 2: a literal must be a whole number"),
        ("a.cnf", "p cnf 99999999999 1\n", "line 1: .*limit of 10,000,000"),
        ("a.cnf", "p cnf 3 99999999999\n", "line 1: .*limit of 50,000,000"),
        ("a.wcnf", "h 99999999999 0\n", "line 1: .*limit of 10,000,000"),
        ("a.wcnf", "-1 2 0\n", "line 1: a clause's weight must not be negative"),
        ("a.cnf.gz", gzip.compress(b"p cnf 1 1\n1 0\n", mtime=0)[:-9], "truncated or damaged"),
        ("k", "3 10\n1 2\n", "line 2: the file ends before item 2 of 3"),
        ("k", "1 10\n1 2\n3 4\n", "line 3: after the header's 1 items"),
        ("k", "3 10\n1 2\n1 2\n1 2\n1 0", "line 5: the solution has 2 of 3"),
        ("k", "1 10\n1,5 2\n", "line 2: .*decimal point"),
        ("k", "1;10\n1.020;2\n", "line 2: a profit 1.020 is ambiguous"),
        ("k", '1,10\n"1,020",2\n', 'line 2: "1,020" is ambiguous'),
        ("k", '1\n"1,020",2\n10\n', 'line 2: "1,020" is ambiguous'),
        ("k", '1\n2 3\n"1,020"\n', 'line 3: "1,020" is ambiguous'),
        ("k", "1\n1\u00a0020 2\n10\n", "line 2: .*no-break space may mark thousands"),
        ("k", "2\n0 6 5\n2 7 6\n10\n", "line 3: expected item 1, found item 2"),
        ("k", "2\n0 6 5\n1 7 6\n", "line 3: the file ends before the capacity"),
        ("k", "sep=;\n", "line 1: the file holds only separators"),
        ("g", "3 2\n1 2 1\n", "line 2: the file ends before edge 2 of 2"),
        ("g", "3 1\n1 2 1\n2 3 1\n", "line 3: there are more edges"),
        ("g", "3 5\n1 2 1\n2 3 1\n3 1 1\n", "line 4: the file ends before edge 4 of 5"),
        ("g", "3 1\n1 2 0.5\n", "line 2: an edge's weight must be a whole number"),
        ("g", "3 1\n0 2 1\n", "line 2: vertex 0 is not from 1"),
        ("a.cnf", "p cnf 3 1\n1 2 0\n0\n3 0\n", "line 4: there are more clauses"),
        ("k", "1 10\n1 -2\n", "line 2: a weight must not be negative"),
        ("k", "1 10\nnan 2\n", "line 2: a profit must be a number"),
        ("k", "99999999999 10\n", "line 1: .*limit of 10,000,000"),
        ("k.csv", FILES["many.csv"][0][:-20], "line 17: expected item 2 of 3"),
        ("k.csv", "name\nn 1\nz 5\n", "line 3: expected the capacity"),
    ],
)
def test_errors_name_the_file_line_and_cause(tmp_path, name, content, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read(tmp_path, name, content)


@pytest.mark.thorough
def test_every_public_instance_reads_and_stored_solutions_are_optimal(reference_data):
    folders = "knapsack_csv", "knapsack_plain", "maxsat"
    files = [file for name in folders for file in (reference_data / "instances" / name).iterdir()]
    known = [problem for problem in map(read_instance, files) if problem.solution is not None]
    assert len(files) >= 20 and len(known) >= 9
    for problem in known:
        assert problem.evaluate(problem.solution)[0] == problem.optimum


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "items", "instance"),
    [(3, 500, 76), (3, 500, 92), (3, 1000, 73), (4, 500, 13), (4, 1000, 22), (4, 1000, 49)],
)
def test_the_generator_rebuilds_the_papers_instances(reference_data, kind, items, instance):
    path = reference_data / "instances" / "knapsack_csv" / f"knapPI_{kind}_{items}_10000000.csv"
    stored, built = (
        problems.read_knapsack(path, instance),
        problems.pisinger(kind, items, 10**7, instance),
    )
    np.testing.assert_equal(stored.packed.args, built.packed.args)
    assert built.evaluate(stored.solution)[0] == stored.optimum
