import codecs
import csv

import numpy as np

from fe2_driver.io.csv_json import csv_bytes


def test_numbers_keep_all_their_digits():
    values = np.random.default_rng(0).normal(size=7) * 1e5 ** np.arange(-3, 4)
    rows = csv.DictReader(csv_bytes({"x": values}).decode("ascii").splitlines())
    assert [float(row["x"]) for row in rows] == values.tolist()


def test_only_a_table_with_accents_has_a_byte_order_mark():
    assert csv_bytes({"flèche": [1]}).startswith(codecs.BOM_UTF8 + "flèche".encode())
    assert csv_bytes({"sag": [1]}).startswith(b"sag")
