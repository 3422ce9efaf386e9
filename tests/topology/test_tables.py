import io

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from bethemesh.errors import InputError
from bethemesh.topology.load import load_topology

NEAR = {"range_m": 2}
RADIOS = {"vertices": "radios"}
LAST_TWO = {"columns": {"source": 2, "target": 3}}
PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("01 1\n1 1.0\n", {}, "01-1 1-1.0"),
        ("a/b c#d\nc#d e+f\n", {}, "a/b-c#d c#d-e+f"),
        ("#1 #2\n#2 #3\n", {}, "#1-#2 #2-#3"),
        ("NA,null\nnull,nan\n", {}, "NA-null null-nan"),
        ("Roof 1,屋顶\n屋顶,Крыша\n", {}, "Roof 1-屋顶 屋顶-Крыша"),
        ('"AP 1" "AP 2"  # upstairs\n', {}, "AP 1-AP 2"),
        ("u v\nv w\nx y\n", {}, "u-v v-w x-y"),
        ("node0 node1\nnode1 node2\n", {}, "node0-node1 node1-node2"),
        ("link1,link2\nlink3,link4\n", {}, "link1-link2 link3-link4"),
        ("node1,node2\na,b\n", {}, "a-b"),
        ("u v\n1 2\n", {}, "1-2"),
        ("0 1\n1 2\n", {}, "0-1 1-2"),
        ("0 1 1\n1 2 1\n2 0 1\n", {}, "0-1 0-2 1-2"),
        ("1.1 1.2\n1.2 1.3\n", {}, "1.1-1.2 1.2-1.3"),
        ("5.0 4.0\n5.0 2.0\n5.0 1.0\n", {}, "5.0-4.0 5.0-2.0 5.0-1.0"),
        (",1.1,1.2,1.3\n1.1,0,4,0\n1.2,4,0,0\n1.3,0,0,0\n", {}, "1.1-1.2"),
        ("1\t2\n2 3\n3\t\t4\n", {}, "1-2 2-3 3-4"),
        ("source,target\n0,1\n1,0\n", {}, "0-1"),
        ("# FromNodeId\tToNodeId\n1\t2\n", {}, "1-2"),
        ("Links from roof to roof\n\n1 2\n2 3\n", {}, "1-2 2-3"),
        ("Survey, May\n;;\nETX;Node A;Node B\n1,5;a;b\n", {}, "a-b"),
        (",source,target\n0,a,b\n1,b,c\n", {}, "a-b b-c"),
        ("sep=|\nfrom|to\na,1|b\n", {}, "a,1-b"),
        ("von,nach\na,b\n", {"columns": {"source": "VON", "target": "nach"}}, "a-b"),
        ("9 a b\n9 b c\n", LAST_TWO, "a-b b-c"),
        ("kind,from,to\nup,a,b\nup,b,c\n", LAST_TWO, "a-b b-c"),
        ("link a b\nlink c d\n", LAST_TWO, "a-b c-d"),
        ("up ap1 ap2\nup ap3 ap1\n", LAST_TWO, "ap1-ap2 ap1-ap3"),
        ("(0, 0) (0, 1) {}\n", {}, "(0, 0)-(0, 1)"),
        ("a b,c,{'w': 1, 'v': 2}\n", {}, "a b-c"),
        ("0 1 2\n1 2\n2\n", {"format": "adjlist"}, "0-1 0-2 1-2"),
        ("0 1 1\n1 0 0\n1 0 0\n", {}, "0-1 0-2"),
        ("0.0e+00 1.0e+00\n1.0e+00 0.0e+00\n", {}, "0-1"),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", {}, "a-b b-c"),
        ("0,1,2\n0,1,0\n1,0,1\n0,1,0\n", {}, "0-1 1-2"),
        ("a,0,1,0\nb,1,0,1\nc,0,1,0\n", {}, "a-b b-c"),
        ("x y z\nx 0 1 0\ny 1 0 1\nz 0 1 0\n", {}, "x-y y-z"),
        (",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n", {}, "1-2 2-3"),
        ("Lab\n;C;B;A\na;;x\nb;x\nc\n", {}, "a-b b-c"),
        ("Lab matrix\n0 1 0\n1 0 1\n0 1 0\n", {}, "0-1 1-2"),
        ("0 1 2\n1 0 3\n2 3 0\n", {"format": "matrix"}, "0-1 0-2 1-2"),
        ("7 0.5 0\n8 2.5 0\n9 5 0\n", NEAR, "7-8"),
        ("7 0,5 0,0\n8 2,5 0,0\n9 5,0 0,0\n", NEAR, "7-8"),
        ("0.5,0,0\n0.5,0,2\n0.5,0,5\n", NEAR, "0-1"),
        ("0 0\n0 2\n", NEAR, "0-1"),
        (",x,y\na,0,0\nb,1,0\n", NEAR, "a-b"),
        ("# x y\n0 0\n0 2\n0 5\n", NEAR, "0-1"),
        ("AP x (ft) y (ft)\na 0 0\nb 6 0\nc 13 0\n", NEAR, "a-b"),
        ("Name;PosX;PosY\na;1.000,5;0\nb;999,125;0\n", NEAR, "a-b"),
        ("id,x,y\na,0,0\nb,1,0\nTotal,1,0\n", NEAR, "a-b"),
        ("id,x,y,lat,lon\na,0,0,50,8\nb,99,0,50.00001,8\n", NEAR, "a-b"),
        ("id,x,y,lat,lon\na,0,0,50,8\nb,1,0,51,8\n", NEAR | {"columns": {"x": "x"}}, "a-b"),
        (
            "a 50 8\nb 50.00001 8\nc 50.1 8\n",
            NEAR | {"columns": {"id": 1, "lat": 2, "lon": 3}},
            "a-b",
        ),
    ],
)
def test_a_table_is_read_as_its_author_meant(read, conflicts, text, options, expected):
    assert conflicts(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "notice"),
    [
        ("a b\nb a\na b\n", {}, "Merged 2 repeated edges"),
        ("a b\nb b\n", {}, 'Dropped 1 self loop, at "b"'),
        ("a b\nb c\nd\n", {}, "1 row with one id"),
        ("0 1 1\n1 0 0\n0 0 0\n", {}, "1 one-way entry"),
        ("von nach\na b\nb c\n", {}, "If that is a header"),
        ("1 2\n#2 3\n3 4\n", {}, 'Skipped 1 line starting with "#"'),
        ("a b 2.5\n", RADIOS, "not a utility weight"),
        ("from,to,type\na,b,wifi\nb,c,VPN\n", RADIOS, "Left out 1 edge marked as wired or VPN"),
        ("from,to,rate\na,b,0.1\n", {}, 'Ignored "rate": the edges are conflicts'),
        ("id,x,y,rate\na,0,0,54\nb,1,0,54\n", NEAR | RADIOS, "the vertices are radios"),
        ("id,x,y\na,0,0\nb,,\nc,n/a,1\n", NEAR, "Left out 2 rows without a position"),
        ("id,lat,lon\na,50,8\nb,0,0\n", NEAR, "Left out 1 row without a position"),
        ("id,X,Y\na,11.51,48.11\nb,11.52,48.13\n", NEAR, "look like degrees"),
        ("1 0 0\n2 0 1\n", NEAR, "taken as id, x, y"),
    ],
)
def test_whatever_is_dropped_or_assumed_gets_a_notice(read, text, options, notice):
    assert notice in " ".join(read(text, **options).notices)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("\n\n", {}, "no data"),
        pytest.param("1 " * 20_001, {}, "20,000 columns", id="wide"),
        ("source,target\n", {}, "a header, but no data"),
        ("id,x,y\na,0,0\n", {}, "Give a --range"),
        ("1 21.5 23\n2 24.5 20\n", {}, "looks like a table of positions"),
        ("1 2 1\n1 3 1\n2 3 5\n4 1 1\n", NEAR, "--column x=1"),
        ("Name;Breite;Länge\na;50,1;8,2\n", NEAR, '"Breite".*--column x=NAME'),
        ("link,rate\na,0.2\n", {}, "not recognised"),
        ("0 1 2\n1 0 3\n2 3 0\n", {}, "--format matrix or --format edges"),
        ("0 1 2\n1 2\n2\n", {}, "--format adjlist"),
        ("AP 1 AP 2\nAP 2 AP 3\n", {}, "ids with spaces in quotes"),
        ("0 1 0 0 1\n1 0 1 0 0\n0 1 0 1 0\n", {}, "3 rows of 5 columns"),
        (",a,b,c\na,0,5,9\nb,5,0,4\nc,9,4,0\n", {}, "distances, gains or signal levels"),
        (",a,b,c\na,0,1,0\nb,1,0,yes\nc,0,1,0\n", {}, 'line 3: "yes" is not a number'),
        (",a,b,c,d\na,0,1\nb,1\nc\ne\n", {}, 'different labels: "d" and "e"'),
        ("id,x,y\na,0,0\nb,1,5,2,5\n", NEAR, "line 3: there are 5 values under 3 headers"),
        ("id,x,y\na,0,0\na,1,1\n", NEAR, 'line 3: the id "a" is already in use'),
        ("id,x,y\na,0,0\nb,inf,1\n", NEAR, 'line 3: "inf" in "x" is not a finite number'),
        ("id,x,y,x\na,0,0,1\n", NEAR, 'more than one column is called "x"'),
        ("id,x,y,z\na,0,0,1\nb,0,1,\n", NEAR, "line 3: z is blank"),
        ('id,x,y\na,"1,234",0\n', NEAR, "decimals or thousands"),
        ("id;x;y\na;0,5;0\nb;1.002;0\n", NEAR, "line 3.*decimals or thousands"),
        ("id,lat,lon\na,120,30\n", NEAR, "not on Earth"),
        ("id,east,y\na,0,0\n", NEAR | {"columns": {"x": "est"}}, 'Did you mean "east"'),
        ("a b\n", {"columns": {"source": 7}}, "no column 7"),
        ('a,"b\nb,c\n', {}, "line 1.*quotation marks"),
        (f"a {'b' * 201}\n", {}, "longer than 200"),
    ],
)
def test_a_doubtful_table_is_refused_with_what_would_settle_it(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_an_edge_weight_is_a_utility_weight_only_on_request(read):
    text = "link,tx,rx,weight,rate\nup,a,b,2.5,20%\n"
    [plain] = read(text, **RADIOS).links
    [asked] = read(text, columns={"weight": "weight"}, **RADIOS).links
    assert (plain.id, plain.rate, plain.weight, asked.weight) == ("up", 0.2, 1, 2.5)


def test_a_column_can_be_switched_off(read):
    text = "id,x,y,rate\na,0,0,54\n"
    with pytest.raises(InputError, match='rate of "a"'):
        read(text, **NEAR)
    assert read(text, columns={"rate": ""}, **NEAR).links[0].rate is None


@pytest.fixture
def with_table(tmp_path):
    def load(source, text, **options):
        (tmp_path / "links.csv").write_text(text)
        return load_topology(source, link_table=tmp_path / "links.csv", **options)

    return load


def test_a_link_table_replaces_only_what_it_gives(with_table, samples):
    topology = with_table(samples / "native.toml", "Demands\nLink;Rate;Weight\na;;3\nb;0,125\n")
    assert [(link.rate, link.weight) for link in topology.links[:2]] == [(0.25, 3), (0.125, 2)]
    assert "says nothing about 3 links" in topology.notices[0]


@pytest.mark.parametrize("text", ["from,to,demand\n1,0,0.3\n", "link,demand\n1--0,0.3\n"])
def test_a_link_table_may_name_the_radios_in_either_order(with_table, text):
    assert with_table("line:2", text, columns={"rate": "demand"}, **RADIOS).links[0].rate == 0.3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("link,rate\n0,0.1\n01,0.1\n", 'line 3: the network has no link "01"'),
        ("link,rate\n0,0.1\n0,0.2\n", "0.2 here and 0.1 earlier"),
        ("link,rate\n0,fast\n", "not a finite number. Correct it, or remove that column"),
        ("link,rate\n0,1.5\n", 'links.csv: the rate of "0"'),
        ("link,weight\n1,-2\n", 'weight of "1"'),
        ("0,0.1\n", "needs a header"),
    ],
)
def test_a_bad_link_table_names_the_link(with_table, text, message):
    with pytest.raises(InputError, match=message):
        with_table("line:2", text)


def matlab(**variables):
    content = io.BytesIO()
    scipy.io.savemat(content, variables, do_compression=True)
    return content.getvalue()


@pytest.mark.parametrize("matrix", [PATH, PATH > 0, scipy.sparse.csc_array(np.triu(PATH) * 0.5)])
def test_a_matlab_matrix_may_be_dense_logical_or_sparse(read, conflicts, matrix):
    assert conflicts(read(matlab(A=matrix, n=3, note="lab"))) == "0-1 1-2"


def test_a_matlab_file_that_would_crash_scipy_is_called_damaged(read):
    content = io.BytesIO()
    scipy.io.savemat(content, {"A": PATH.astype(float)})
    damaged = bytearray(content.getvalue())
    damaged[176] = 8  # The type of the matrix's numbers, set to a code that is reserved.
    with pytest.raises(InputError, match="damaged"):
        read(bytes(damaged))


def test_a_range_picks_the_positions_in_a_matlab_file(read, conflicts):
    assert conflicts(read(matlab(A=np.eye(5), xy=[[0, 0], [0, 5], [0, 1.5]]), **NEAR)) == "0-2"


def test_one_of_several_matlab_matrices_must_be_named(read):
    content = matlab(A=PATH, B=np.zeros((3, 3)))
    with pytest.raises(InputError, match=r'"A" and "B".*--variable'):
        read(content)
    assert read(content, sheet="B").conflict_count == 0


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if title == "padded":
            sheet["A1"].number_format = "000"
    book.save(content)
    return content.getvalue()


def test_a_workbook_is_read_past_its_notes_title_and_margins(read, conflicts):
    survey = [
        [None, "Survey"],
        [],
        [None, "AP", "X", "Y"],
        [None, "01", 0, 0],
        [None, 1.0, "1,5", 0],
    ]
    assert conflicts(read(workbook(notes=[["By hand"]], survey=survey), **NEAR)) == "01-1"


def test_one_of_several_sheets_must_be_named(read, conflicts):
    content = workbook(plain=[["a", "b"]], padded=[[7, 8]])
    with pytest.raises(InputError, match=r'"plain" and "padded".*--sheet'):
        read(content)
    assert conflicts(read(content, sheet="padded")) == "007-8"
