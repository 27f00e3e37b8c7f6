"""Have ROOT write every type of column, and read each back: ``python write_types.py FOLDER``.

Needs ROOT and a C++ compiler, and not zfit_afb. FOLDER gets types.root with the columns, and
types.json.gz with the numbers that ROOT finds in each row of each.
"""

import gzip
import json
import re
import sys
import tempfile
from pathlib import Path

import ROOT

HERE = Path(__file__).parent
ROWS = 14
#: Rows in a basket or a cluster.
BLOCK = 6
LEAVES = {
    "B": "char",
    "b": "unsigned char",
    "S": "short",
    "s": "unsigned short",
    "I": "int",
    "i": "unsigned int",
    "L": "Long64_t",
    "l": "ULong64_t",
    "G": "long",
    "g": "unsigned long",
    "O": "bool",
    "F": "float",
    "D": "double",
}
PACKED = {
    **{f"f{how}": "float" for how in ("", "[-1,1]", "[-1,1,12]", "[0,0,8]", "[-pi,pi,16]")},
    **{f"d{how}": "double" for how in ("", "[-1,1]", "[-1,1,20]", "[0,0,10]", "[-2*pi,2*pi]")},
}
#: Leaf lists, each with its members in C++.
LEAF_LISTS = {
    "a/F:b/I": "float a; int b;",
    "a/b:b/D:c/s:d/O": "unsigned char a; double b; unsigned short c; bool d;",
    "a/F:b[3]/F": "float a, b[3];",
    "a/F:b[2][3]/F": "float a, b[2][3];",
    "a[3]/F:b[3]/I": "float a[3]; int b[3];",
    "a[2][3]/F:b[2]/I:c/l": "float a[2][3]; int b[2]; ULong64_t c;",
    "a/F:b/d[-1,1,20]:c/F": "float a; double b; float c;",
    "a/D:m/I:b[m]/F": "double a; int m; float b[3];",
    "a/D:b/C": "double a; char b[2];",
}
MIXED = """letter count large good colour matrix single ranged cut half narrow ranges halves list
text label inner.x inner.q"""
#: Classes, each with the members to read.
CLASSES = {
    "Mixed": [*MIXED.split(), "some", "packs"],
    "Packed": ["ranged", "half", "pair"],
    "Ranged": ["x", "y"],
    "std::vector<Ranged>": ["x", "y"],
    "Holder": ["list", "text", "matrix", "single", "inner.q"],
    "Versioned": ["ranged", "single", "half", "letter", "triple", "list"],
    "TLorentzVector": ["fP.fZ", "fE"],
    "ROOT::Math::PtEtaPhiMVector": ["fCoordinates.fEta"],
    "std::vector<Plain>": ["x", "q"],
    "std::vector<Packed>": ["ranged", "half", "pair"],
    "std::vector<TLorentzVector>": ["fP.fZ", "fE"],
    "std::vector<ROOT::Math::PtEtaPhiMVector>": ["fCoordinates.fEta"],
    "TClonesArray": ["PT", "Charge"],
}
CONTAINERS = [
    *(f"std::vector<{item}>" for item in LEAVES.values()),
    *(f"ROOT::RVec<{item}>" for item in ("float", "int", "bool", "char")),
    "std::vector<std::vector<float>>",
    "std::vector<std::vector<int>>",
    "std::array<float,3>",
    "std::set<int>",
    "std::string",
    "TString",
    "std::vector<std::string>",
]
NUMBERS = [
    *(f"std::{sign}int{bits}_t" for bits in (8, 16, 32, 64) for sign in ("", "u")),
    *("char", "bool", "float", "double", "Double32_t", "std::byte", "Colour"),
]
WRAPPED = [
    *(f"{shape}".replace("T", item) for shape in ("T", "std::array<T,3>") for item in NUMBERS),
    *(f"std::vector<{item}>" for item in (*NUMBERS, "std::string", "std::optional<float>")),
    *(f"std::{kind}<{item}>" for kind in ("optional", "unique_ptr") for item in ("char", "float")),
    *("std::string", "std::optional<std::int64_t>", "std::atomic<char>", "ROOT::RVec<float>"),
    *("std::vector<std::vector<char>>", "std::array<std::array<float,3>,2>", "std::set<int>"),
    *("std::vector<std::array<float,2>>", "std::bitset<5>", "std::variant<int,float>"),
]
#: How a float is stored, with the call that asks for it.
PRECISIONS = ["SetHalfPrecision()", "SetTruncated(14)", "SetQuantized(20, {-1, 1})"]
LATE = ["float", "char", "bool", "std::vector<float>", "std::array<int,3>", "std::string"]
LATE += ["std::optional<float>", "std::vector<std::vector<char>>"]
NO_OFFSETS = """ROOT::TIOFeatures features;
if (!usual) features.Set(ROOT::Experimental::EIOFeatures::kGenerateOffsetMap);
tree.SetIOFeatures(features);"""


class Program:
    """C++ that makes one tree or RNTuple, and the columns that this has."""

    def __init__(self, *start):
        self.start = list(start)
        self.each_row = []
        #: For each name: its type in words, and in C++.
        self.columns = {}

    def new(self, kind, extent=""):
        name = f"c{len(self.each_row)}"
        self.start.append(f"static {kind} {name}{extent};")
        self.each_row.append(f"zoo::fill({name}, row);")
        return name

    def code(self, before_fill, fill, end):
        """Return the function's body, and the columns."""
        loop = f"for (long row = 0; row < {ROWS}; row++) {{"
        lines = [*self.start, loop, *self.each_row, before_fill, fill, "}", end]
        return "\n".join(lines), self.columns


def tree_program():
    program = Program(f'TTree tree(name, ""); tree.SetAutoFlush({BLOCK});', NO_OFFSETS)
    program.start.append('static int n; tree.Branch("n", &n, "n/I");')
    for code, kind in (LEAVES | PACKED).items():
        for shape in ("", "[3]", "[2][3]", "[n]", "[n][2]"):
            c = program.new(kind, shape.replace("n", "3"))
            program.start.append(f'tree.Branch("{c}", (void *)&{c}, "{c}{shape}/{code}");')
            program.columns[c] = f"x{shape}/{code}", kind
    extra = "n = row % 4;"
    for leaves, members in LEAF_LISTS.items():
        c = f"l{len(program.columns)}"
        own = re.sub(r"\bm\b", f"m{c}", leaves)
        program.start.append(f"static struct __attribute__((packed)) {{ {members} }} {c};")
        program.start.append(f'tree.Branch("{c}", (void *)&{c}, "{own}");')
        for leaf in re.findall(r"(?:^|:)([a-d])", leaves):
            is_text = f"{leaf}/C" in leaves
            program.columns[f"{c}.{leaf}"] = f"{leaf} of {leaves}", "string" * is_text
            copy = f"{{ decltype({c}.{leaf}) v; zoo::fill(v, row); "
            copy += f"memcpy((void *)&{c}.{leaf}, &v, sizeof v); }}"
            extra += f"{c}.{leaf}[0] = 'a' + row;" if is_text else copy
        extra += f"{c}.m = n;" * ("m/I" in leaves)
    program.start.append('static char text[9]; tree.Branch("text", text, "text/C");')
    extra += "strcpy(text, std::string(1 + row % 4, 97 + row).c_str());"
    program.columns["text"] = "x/C", "string"
    for kind in CONTAINERS:
        c = program.new(kind)
        program.start.append(f'tree.Branch("{c}", &{c});')
        program.columns[c] = kind, kind
    for kind, members in CLASSES.items():
        for split in (99, 0):
            c = program.new(kind, '("Clone")' * (kind == "TClonesArray"))
            dot = "." * ("vector<" not in kind and "Array" not in kind and split > 0)
            program.start.append(f'tree.Branch("{c}{dot}", &{c}, 32000, {split});')
            for member in members:
                label = f"{member} of {'split' if split else 'unsplit'} {kind}"
                program.columns[f"{c}.{member}"] = label, "string" * (member in ("text", "label"))
    return program.code(extra, "tree.Fill();", "tree.Write();")


def ntuple_program():
    program = Program("auto model = ROOT::RNTupleModel::Create();")
    bound = []

    def add(kind, label=None, call=None, late=None):
        c = program.new(kind)
        make = f'auto field = ROOT::RFieldBase::Create("{c}", "{kind}").Unwrap();'
        if call:
            inner = "field->GetMutableSubfields()[0]" if "vector" in kind else "field.get()"
            number = re.search("float|double", kind)[0]
            make += f"dynamic_cast<ROOT::RField<{number}> *>({inner})->{call};"
        if late is None:
            program.start.append(f"{{ {make} model->AddField(std::move(field)); }}")
        else:
            program.each_row.append(
                f"if (row == {late}) {{ {make} auto updater = writer->CreateModelUpdater(); "
                "updater->BeginUpdate(); updater->AddField(std::move(field)); "
                "updater->CommitUpdate(); }"
            )
        bound.append(f'if (row >= {late or 0}) entry->BindRawPtr("{c}", (void *)&{c});')
        program.columns[c] = label or kind, kind
        return c

    for kind in WRAPPED:
        add(kind)
    for kind in ("float", "double", "std::vector<float>"):
        for call in PRECISIONS:
            add(kind, f"{kind} after {call}", call)
    for kind in LATE:
        for row in (BLOCK, BLOCK + 2):
            add(kind, f"{kind}, added in row {row}", late=row)
    records = {"Plain": {"x": "float", "q": "int"}, "std::pair<char,float>": {"_0": "char"}}
    for kind, members in records.items():
        del program.columns[c := add(kind)]
        for member, own in members.items():
            program.columns[f"{c}.{member}"] = f"{member} of {kind}", own
    # As NanoAOD has nMuon and Muon_pt
    del program.columns[c := add("std::vector<Plain>")]
    for own, kind, target in (
        ("count", "ROOT::RNTupleCardinality<std::uint32_t>", f'"{c}"'),
        ("x", "ROOT::RVec<float>", f'name == "x" ? "{c}" : "{c}._0.x"'),
    ):
        program.start.append(
            f'model->AddProjectedField(ROOT::RFieldBase::Create("{own}", "{kind}").Unwrap(), '
            f"[](const std::string &name) {{ return {target}; }}).ThrowOnError();"
        )
        program.columns[own] = f"projected {kind}", kind
    program.start.append(
        "ROOT::RNTupleWriteOptions options; options.SetCompression(usual ? 505 : 0); "
        "options.SetInitialUnzippedPageSize(16); options.SetMaxUnzippedPageSize(32); "
        "auto writer = ROOT::RNTupleWriter::Append(std::move(model), name, *gFile, options);"
    )
    fill = f"writer->Fill(*entry); if (row % {BLOCK} == {BLOCK - 1}) writer->CommitCluster();"
    return program.code(f"auto entry = writer->CreateEntry(); {' '.join(bound)}", fill, "")


def compile_programs(build):
    """Give ROOT write_tree, write_ntuple and show_ntuple, and return the columns of both."""
    tree, branches = tree_program()
    ntuple, fields = ntuple_program()
    views = "".join(
        f'if (name == "{name}") return zoo::show_view<{kind}>(*reader, "{name}");\n'
        for name, (_, kind) in fields.items()
    )
    source = build / "programs.C"
    source.write_text(
        (HERE / "classes.C").read_text()
        + (HERE / "values.h").read_text()
        + f"void write_tree(const char *name, bool usual) {{\n{tree}\n}}\n"
        + f"void write_ntuple(const char *name, bool usual) {{\n{ntuple}\n}}\n"
        + "std::string show_ntuple(std::string path, std::string table, std::string name) {\n"
        + f'auto reader = ROOT::RNTupleReader::Open(table, path);\n{views}return ""; }}\n'
    )
    ROOT.gSystem.SetFlagsOpt("-O0 -w")
    if not ROOT.gSystem.CompileMacro(str(source), "sO"):
        sys.exit("ROOT could not compile the programs")
    return branches, fields


def as_root_reads(path, table, columns):
    """Return the numbers in each row of each column."""
    file = ROOT.TFile(path)
    is_tree = file.GetKey(table).GetClassName() == "TTree"
    found = {}
    for name, (label, kind) in columns.items():
        if not is_tree:
            text = ROOT.show_ntuple(path, table, name)
        elif kind == "std::vector<ULong64_t>":  # TTree::Draw takes these for signed.
            text = str([list(getattr(row, name)) for row in file[table]])[1:-1]
        elif "tring" in kind:
            text = ROOT.zoo.show_formula(file[table], name, True)
        else:  # Alone, an array of chars would be drawn as a text.
            text = ROOT.zoo.show_formula(file[table], f"{name} + 0", False)
        found[name] = {"type": label, "rows": json.loads(f"[{text}]".replace(",]", "]"))}
    return found


def main(folder):
    with tempfile.TemporaryDirectory() as build:
        branches, fields = compile_programs(Path(build))
        # Until it has met one, ROOT may store a PtEtaPhiMVector in single precision.
        with ROOT.TFile(f"{build}/first.root", "RECREATE"):
            ROOT.write_tree("tree", True)
        path = str(folder / "types.root")
        with ROOT.TFile(f"{path}?reproducible=types.root", "RECREATE"):
            ROOT.write_tree("tree", True)
            ROOT.write_tree("no_offsets", False)
            ROOT.write_ntuple("ntuple", True)
            ROOT.write_ntuple("uncompressed", False)
        # Each also stands for its twin. ROOT 6.40 misreads its own arrays that have no offsets.
        found = {"tree": as_root_reads(path, "tree", branches)}
        found["ntuple"] = as_root_reads(path, "ntuple", fields)
    (folder / "types.json.gz").write_bytes(gzip.compress(json.dumps(found).encode(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
