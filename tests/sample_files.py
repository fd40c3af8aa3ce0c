"""Contents of input files that tests in several folders read."""

import openpyxl

MARKETS = "market,intercept,slope\nM,100,1\n"


AWKWARD = [
    "NA",
    "NO",
    "001",
    "1.0",
    "Zürich",
    "=1+1",
    "+x",
    "-",
    "@a",
    "'=q",
    "a,b",
    'say "hi"',
    "a;=b",
    "two\nlines",
    "nan",
    "TRUE",
    "東京",
]


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.title())
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


MATPOWER = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 -5 0 0 0 1 1 0 230 1 1.1 0.9;
2 1 100 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 200 0 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 0 0 1 100 1 200 45 0 0 0 0 0 0 0 0 0 0 0;
2 0 0 0 0 1 100 0 200 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
1 2 0 0.1 0 60 0 0 0 0 1 -360 360;
];
mpc.gencost = [
1 0 0 3 0 0 20 200 200 2900;
2 0 0 2 30 0 0 0 0 0;
2 0 0 2 1 0 0 0 0 0;
];
"""
