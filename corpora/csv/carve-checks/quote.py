import csv


def check(field, result):
    (row,) = csv.reader([bytes(result).decode("latin-1")])
    assert (row or [""]) == [bytes(field).decode("latin-1")], f"{bytes(field)} is read back as {row}"
