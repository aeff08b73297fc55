"""One small graph written in every text format, and helpers to compare what is read."""

import io
import json

import numpy as np
import openpyxl
import scipy.io

from qscli.networks.readers import read_network


def edges_of(network, layer=None):
    """The edges as a set of sorted pairs of label texts, without loops."""
    pairs = np.concatenate(network.layers) if layer is None else network.layers[layer]
    labels = [str(label) for label in network.labels.tolist()]
    assert len(set(labels)) == len(labels)
    return {tuple(sorted((labels[u], labels[v]))) for u, v in pairs.tolist() if u != v}


def pairs(text):
    """`a-b b-c` as `edges_of` would give it; an underscore is a space."""
    return {tuple(sorted(pair.replace("_", " ").split("-"))) for pair in text.split()}


def read(folder, content, format=None, name="network", columns=(), weighted=False):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_network(path, format, columns, weighted)


def workbook_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def matlab_of(compressed=False, **variables):
    scipy.io.savemat(stream := io.BytesIO(), variables, do_compression=compressed)
    return stream.getvalue()


# A triangle with a tail.
NUMBERED = pairs("1-2 2-3 1-3 3-4")
FROM_ZERO = pairs("0-1 1-2 0-2 2-3")
NAMED = pairs("a-b b-c a-c c-d")
PLAIN = "1 2\n2 3\n1 3\n3 4\n"

SAMPLES = {
    "blanks": (PLAIN, NUMBERED),
    "padded": ("  1 ,   2\n  2 ,   3\n 1 , 3\n3 ,4", NUMBERED),
    "mixed separators": ("1\t2\n2 3\n1\t3\n3\t4\n", NUMBERED),
    "space then tab": ("1 2\t0.5\n2 3\t1\n1 3\t2\n3 4\t1\n", NUMBERED),
    "aligned tabs": ("a\t\tb\nb\t\tc\na\tc\nc\t\t\td\n", NAMED),
    "comments": ("# x\n% y\n1 2 # first\n\n#7 8\n2 3\n// z\n1 3\n3 4 #last\n", NUMBERED),
    "comments after commas": ("1,2 # first, too\n2,3\n1,3\n3,4\n,\n,\n", NUMBERED),
    "decimal commas": ("1;2;0,5\n2;3;1,5\n1;3;2,5\n3;4;0,1\n", NUMBERED),
    "decimal commas among blanks": ("1 2 0,5\n2 3 1,5\n1 3 2\n3 4 0,1\n", NUMBERED),
    "excel separator": ("sep=;\nfrom;to\na;b\nb;c\na;c\nc;d\n", NAMED),
    "margin": (",,\n,from,to\n,a,b\n,b,c\n,a,c\n,c,d\n", NAMED),
    "quotes": ('"1","2"\n"2","3"\n"1","3"\n"3","4"\n', NUMBERED),
    "single quotes": ("'a' 'b'\n'b' 'c'\n'a' 'c'\n'c' 'd'\n", NAMED),
    "tuples": ("('a', 'b')\n('b', 'c')\n('a', 'c')\n('c', 'd')\n", NAMED),
    "statements": ("1 2;\n2 3;\n1 3;\n3 4;\n", NUMBERED),
    "arrows": ("a -> b\nb -> c\na -> c\nc -> d\n", NAMED),
    "savetxt": ("1.0e+00 2.0e+00\n2.0e+00 3.0e+00\n1.0e+00 3.0e+00\n3.0e+00 4.0e+00\n", NUMBERED),
    "one float column": ("1,2.0\n2,3.0\n1,3.0\n3,4.0\n", NUMBERED),
    "weights": ("1 2 3\n2 3 1\n1 3 4\n3 4 2\n", NUMBERED),
    "some weights": ("a b\nb c 2\na c\nc d 0.5\n", NAMED),
    "weights and times": ("1 2 1 100\n2 3 1 101\n1 3 1 102\n3 4 1 103\n", NUMBERED),
    "dictionaries": ("1 2 {'w': 1, 'c': 2}\n2 3 {}\n1 3 {'w': 1, 'c': 3}\n3 4 {}\n", NUMBERED),
    "unknown header": ("who whom\n" + PLAIN, NUMBERED),
    "header over weights": ("who,whom,calls\na,b,1\nb,c,2\na,c,1\nc,d,5\n", NAMED),
    "paired header": ("gene_a\tgene_b\na\tb\nb\tc\na\tc\nc\td\n", NAMED),
    "later columns": ("Id,Weight,TARGET,Source\n7,1,b,a\n8,1,c,b\n9,1,c,a\n6,1,d,c\n", NAMED),
    "commented header": ("# time source target\n9 1 2\n9 2 3\n8 1 3\n7 3 4\n", NUMBERED),
    "pandas index": (",0,1\n0,1,2\n1,2,3\n2,1,3\n3,3,4\n", NUMBERED),
    "r row names": ('"V1" "V2"\n"1" "a" "b"\n"2" "b" "c"\n"3" "a" "c"\n"4" "c" "d"\n', NAMED),
    "title": ("Calls, by week\n\nsource;target\na;b\nb;c\na;c\nc;d\n", NAMED),
    "title without header": ("Flights from here to there\n" + PLAIN, NUMBERED),
    "concatenated": ("source,target\na,b\nb,c\nsource,target\na,c\nc,d\n", NAMED),
    "size line": ("4 8\n" + PLAIN + "2 1\n3 2\n3 1\n4 3\n", NUMBERED),
    "vertex count": ("4\n" + PLAIN, NUMBERED),
    "matrix size line": ("5 5 4\n" + PLAIN, NUMBERED),
    "konect": ("% sym positive\n% 4 4 4\n1 2 1 5\n1 3 2 5\n2 3 3 5\n3 4 4 5\n", NUMBERED),
    "adjacency": ("1 2 3\n2 1 3\n3 1 2 4\n4 3\n", NUMBERED),
    "adjacency, one way": ("a b c\nb c\nc d\nd\n", NAMED),
    "adjacency, colons": ("1: 2, 3\n2: 3\n3: 4\n4:\n", NUMBERED),
    "adjacency, commas": ("1\t2\n3\t1,2,4\n", NUMBERED),
    "adjacency, brackets": ("1 [2, 3]\n2 [3]\n3 [4]\n4 []\n", NUMBERED),
    "matrix, names last": ("d,c,b,a,\n0,1,1,0,a\n0,1,0,1,b\n1,0,1,1,c\n0,1,0,0,d\n", NAMED),
    "matrix, capitals": (",A,B,C,D\na,0,1,1,0\nb,1,0,1,0\nc,1,1,0,1\nd,0,0,1,0\n", NAMED),
    "metis": ("% c\n4 4\n2 3\n1 3\n1 2 4\n3\n", NUMBERED),
    "matrix": ("0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n", FROM_ZERO),
    "weighted matrix": ("0,2,3,0\n2,0,.5,0\n3,.5,0,7\n0.0,0,7,0\n", FROM_ZERO),
    "matrix, serial header": ("0,1,2,3\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n", FROM_ZERO),
    "matrix, columns named": ("a,b,c,d\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n", NAMED),
    "matrix, rows named": ("a 0 1 1 0\nb 1 0 1 0\nc 1 1 0 1\nd 0 0 1 0\n", NAMED),
    "matrix, permuted": ("id,d,c,b,a\na,0,1,1,0\nb,0,1,0,1\nc,1,0,1,1\nd,0,1,0,0\n", NAMED),
    "matrix, no corner": ("a b c d\na 0 1 1 0\nb 1 0 1 0\nc 1 1 0 1\nd 0 0 1 0\n", NAMED),
    "matrix, blanks": ("\ta\tb\tc\td\na\t\t1\t1\t\nb\t\t\t1\t\nc\t\t\t\t1\nd\t\t\t\t\n", NAMED),
    "matrix, numbered": ("id,1,2,3,4\n1,0,1,1,0\n2,1,0,1,0\n3,1,1,0,1\n4,0,0,1,0\n", NUMBERED),
    "mtx": (
        "%%MatrixMarket matrix coordinate real general\n"
        "4 4 5\n1 2 1\n2 3 .5\n1 3 -1\n3 4 1\n1 4 0\n",
        NUMBERED,
    ),
    "mtx, one percent": ("%MatrixMarket matrix coordinate pattern\n4 4 4\n" + PLAIN, NUMBERED),
    "mtx array": (
        "%%MatrixMarket matrix array real symmetric\n4 4\n0\n1\n1\n0\n0\n1\n0\n0\n1\n0\n",
        NUMBERED,
    ),
    "pajek": (
        '*Network x\n*VERTICES 4\n1 "a" 0.1\n2 "b"\n3 c\n4 "d"\n*Arcs\n1 2 1\n*Edgeslist\n3 1 2 4\n'
        "*Partition p\n*Vertices 4\n1\n1\n2\n2\n",
        NAMED,
    ),
    "pajek, equal names": ('*Vertices 4\n1 "x"\n2 "x"\n*Edges\n' + PLAIN, NUMBERED),
    "pajek matrix": ("*Vertices 4\n*Matrix\n0 1 1 0\n0 0 1 0\n0 0 0 1\n0 0 0 0\n", NUMBERED),
    "gml": (
        'Creator "x"\ngraph [ # c\nnode [ id 7 label "&#97;" g [ id 9 ] ] node [ id 8 label "b" ]\n'
        'node [ id 9 label "c" ] node [ id 0 label "d" ] edge [ source 7 target 8 ]\n'
        "edge [ source 8 target 9 ] edge [ target 7 source 9 ] edge [ source 9 target 0 ] ]",
        NAMED,
    ),
    "graphml": (
        '<graphml><key id="k" attr.name="name"/><graph>'
        + "".join(f'<node id="n{i}"><data key="k">{c}</data></node>' for i, c in enumerate("abcd"))
        + "".join(f'<edge source="n{u}" target="n{v}"/>' for u, v in sorted(FROM_ZERO))
        + "</graph></graphml>",
        NAMED,
    ),
    "gexf, equal names": (
        '\n<?xml version="1.0"?><gexf><graph><nodes>'
        + "".join(f'<node id="{i}" label="x"/>' for i in range(4))
        + "</nodes><edges>"
        + "".join(f'<edge source="{u}" target="{v}"/>' for u, v in sorted(FROM_ZERO))
        + "</edges></graph></gexf>",
        FROM_ZERO,
    ),
    "json": ('{"links": [{"source": 1, "target": 2}, [2, 3], [1, 3], [3, 4]]}', NUMBERED),
    "json records": (
        json.dumps([{"day": 1, "origin": u, "destination": v} for u, v in sorted(NAMED)]),
        NAMED,
    ),
    "json lines": (
        "".join(json.dumps({"from": u, "to": v}) + "\n" for u, v in sorted(NAMED)),
        NAMED,
    ),
    "json columns": ('{"source": [1, 2, 1, 3], "target": [2, 3, 3, 4]}', NUMBERED),
    "json split": ('{"columns": ["u", "v"], "data": [[1, 2], [2, 3], [1, 3], [3, 4]]}', NUMBERED),
    "json neighbours": ('{"a": ["b", "c"], "b": ["c"], "c": ["d"]}', NAMED),
    "json weights": ('{"a": {"b": 1, "c": {"weight": 2}, "d": 0}, "c": {"b": {}, "d": 3}}', NAMED),
    "json positions": ("[[1, 2], [0, 2], [0, 1, 3], [2]]", FROM_ZERO),
    "json matrix": ("[[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]", FROM_ZERO),
    "json graph": (
        json.dumps(
            {
                "graph": {
                    "nodes": {vertex: {} for vertex in "abcd"},
                    "edges": [{"source": u, "target": v} for u, v in sorted(NAMED)],
                }
            }
        ),
        NAMED,
    ),
    "one-word comment": ("# source,target\n1,2\n2,3\n1,3\n3,4\n", NUMBERED),
    "comment below a title": ("Calls,,\n# t,u,v,\n9,1,2,\n9,2,3,\n8,1,3,\n7,3,4,\n", NUMBERED),
    "grouped names": (
        "Trip,,,Load\nbus,from_stop,to_stop,riders\n7,1,2,9\n7,2,3,8\n8,1,3,9\n8,3,4,7\n",
        NUMBERED,
    ),
    "json, commented": ('// x\n{"1": [2.0, 3.0], "2": [3], "4": [3]}', NUMBERED),
    "longer names": (
        "Line,Source stop,Stops,Destination stop\nx,a,0,b\nx,b,0,c\ny,a,0,c\ny,c,0,d\n",
        NAMED,
    ),
    "names beside ages": ("age1,age2,user1,user2\n9,8,1,2\n8,7,2,3\n9,7,1,3\n7,9,3,4\n", NUMBERED),
    "dates called from and to": (
        "who,whom,from,to\n"
        + "".join(f"{u},{v},2020-01-01,2020-02-01\n" for u, v in sorted(NAMED)),
        NAMED,
    ),
    "ties": ("ego,alter,tie\na,b,1\nb,c,TRUE\na,c,1\nc,d,1\na,d,0\nb,d,NA\n", NAMED),
    "zero in a dictionary": (
        PLAIN.replace("\n", " {'weight': 2}\n") + "1 4 {'weight': 0.0}\n",
        NUMBERED,
    ),
    "empty ends under a header": ("from,to\na,b\nb,c\ne,\na,c\n,f\nc,d\n", NAMED),
    "NA among numbers": ("from,to\n1,2\n2,3\n5,NA\n1,3\n3,4\n", NUMBERED),
    "adjacency, padded": ("a,b,c\nb,c,NA\nc,d,NA\nd,NA,NA\n", NAMED),
    "adjacency, weights": ("1 2:1.5 3:2 4:0\n2 3:1\n3 4:1e-3\n4\n", NUMBERED),
    "multiline": ("# x\ne 0\na 2\nb {}\nc {'weight': 2}\nc 2\nb {}\nd {}\n", NAMED),
    "metis, weights": ("4 4 011\n9 2 5 3 6\n9 1 5 3 7\n9 1 6 2 7 4 8\n9 3 8\n", NUMBERED),
    "pajek relations": (
        '*Description "it is\n*Vertices 4\n*Arcs :1 "x"\n1 2\n2: 2 3\n2: 1 3 1\n3 4\n1 4 0\n',
        NUMBERED,
    ),
    "dl, two modes": (
        "dl nr=2, nc=2\nlabels embedded\ndata:\nx y\na 1 1\nb 0 1\n",
        pairs("a-x a-y b-y"),
    ),
    "dl, two modes of numbers": (
        "dl nr=2 nc=2 format=edgelist2\ndata:\n1 1\n1 2\n2 2\n2 1 0\n",
        pairs("r1-c1 r1-c2 r2-c2"),
    ),
    "layer of each end": (
        "source,target,source_layer,target_layer\na,b,x,x\nb,c,x,x\na,c,y,y\nc,d,y,y\na,a,x,y\n",
        NAMED,
    ),
    "mpx": ("#TYPE\nmultiplex\n#EDGES\na,b,x\nb,c,x\n-- c\na,c,y\nc,d,y\n", NAMED),
    "layer column": ("source,target,layer\na,b,x\nb,c,x\na,c,y\nc,d,y\n", NAMED),
    "extended": ("1 1 2 1 1\n2 1 3 1 1\n1 2 3 2 1\n3 2 4 2 1\n1 1 1 2 1\n2 2 1 2 1\n", NUMBERED),
    "lgl": ("# a\nb 1.5\n\xa0\nc\n# b\nc\n# c\nd 2\n", NAMED),
    "dimacs": ("c x\np edge 4 4\ne 1 2\ne 2 3\ne 1 3\ne 3 4\n", NUMBERED),
    "dl": ("DL n=4\nlabels:\na,b,c,d\ndata:\n0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0\n", NAMED),
    "dl edges": ("dl N=4 format=edgelist1\nlabels embedded:\ndata:\na b 2\nb c\na c\nc d\n", NAMED),
    "dl nodes": ("dl n=4, format = nodelist1\ndata:\n1 2 3\n3 2 4\n", NUMBERED),
    "leda": (
        "LEDA.GRAPH\nstring\nvoid\n-2\n4\n|{a}|\n|{b}|\n|{c}|\n|{d}|\n# edges\n4\n"
        + PLAIN.replace("\n", " 0 |{}|\n"),
        NAMED,
    ),
}
