"""One small table, saved as text in the ways that people and spreadsheets do."""

import gzip
import io

import numpy as np
import pandas as pd
from reference import produce

from zfit_afb.files import Selection

X, C = produce(np.random.default_rng(1), 0.2, 300)
X = X.round(4)
TABLE = pd.DataFrame({"cos_theta": X, "charge": C.astype(int), "note": "Zürich"})
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
SELECTION = Selection(cos_theta="cos_theta", charge="charge")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)


def savetxt():
    text = io.StringIO()
    np.savetxt(text, np.column_stack([X, C]), header="made by hand\ncos_theta charge")
    return text.getvalue()


SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "decimal commas": GERMAN.encode(),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=",").encode(),
    "Excel's hint": f"sep=;\n{GERMAN}".encode(),
    "aligned with spaces": TABLE.to_string(index=False).encode(),
    "title": f"cos_theta and charge, run 7\n\n{CLEAN}".encode(),
    "comments": f'# a "run\n# cos_theta,charge,note\n{HEADER}\n#3 rows lost\n{BODY}# end'.encode(),
    "savetxt": savetxt().encode(),
    "long comments": ("# a remark, and more\n" * 3000 + GERMAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "other names": f" Cos Theta , CHARGE,note\n{BODY}".encode(),
    "signs": CLEAN.replace(",1,", ",+1,").replace("-", "−").encode(),
    "index column": TABLE.to_csv().encode(),
    "trailing commas": f"{HEADER}\n{BODY.replace(chr(10), ',' + chr(10))}".encode(),
    "text over two lines": CLEAN.replace("Zürich", '"two\nlines"').encode(),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
}
