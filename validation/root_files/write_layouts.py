"""Have ROOT write trees and histograms that are more than their columns.

``python write_layouts.py FOLDER`` needs ROOT, and not zfit_afb. It writes layouts.root and
friend.root. Every tree has 12 rows, and x is (row - 6) / 8.
"""

import os
import sys
from array import array

import ROOT

ROWS = range(12)
X = [(row - 6) / 8 for row in ROWS]


def tree(name, basket=5, **columns):
    """Return a tree of doubles. A list in each row becomes a vector."""
    made = ROOT.TTree(name, "")
    made.SetAutoFlush(basket)
    buffers = {key: array("d", [0]) for key in columns}
    for key, buffer in buffers.items():
        made.Branch(key, buffer, f"{key}/D")
    for values in zip(*columns.values(), strict=True):
        for buffer, value in zip(buffers.values(), values, strict=True):
            buffer[0] = value
        made.Fill()
    made.ResetBranchAddresses()
    ROOT.SetOwnership(made, False)
    return made


def weights():
    tree("light", x=X).SetWeight(0.25)
    tree("heavy", x=[-abs(x) for x in X])


def friends():
    tree("beside", basket=4, w=[row + 1 for row in ROWS], x=[-x for x in X])
    tree("short", few=ROWS[:7])
    tree("shuffled", event=ROWS[::-1], turned=ROWS[::-1]).BuildIndex("event")
    tree("second", deep=ROWS).AddFriend("beside")
    events = tree("events", x=X, event=ROWS)
    events.AddFriend("beside")
    events.AddFriend("other = far", "friend.root")
    events.AddFriend("short")
    events.AddFriend("shuffled")
    tree("chained", x=X).AddFriend("second")


def aliases():
    listed = ROOT.TTree("aliases", "")
    pair = array("d", [0, 0])
    listed.Branch("pair", pair, "a/D:b/D")
    for x in X:
        pair[0] = x
        pair[1] = -x
        listed.Fill()
    listed.SetAlias("a", "2*b")
    listed.SetAlias("twice", "2*a")
    listed.Write()
    for name in ("a", "twice"):
        listed.Draw(name, "", "goff")
        print(f"TTree::Draw finds {listed.GetV1()[0]} in the first row of {name}")


def unfinished():
    """Save a tree whose last rows are still in its branches, as a job that died leaves it."""
    left = ROOT.TTree("embedded", "")
    x = array("d", [0])
    left.Branch("x", x, "x/D")
    for row in ROWS:
        x[0] = X[row]
        left.Fill()
        if row == 4:
            left.FlushBaskets()
    ROOT.gDirectory.WriteTObject(left)
    left.SetDirectory(ROOT.nullptr)


def histograms():
    plain = ROOT.TH1D("buffered", "", 16, -1, 1)
    plane = ROOT.TH2D("buffered_plane", ";cos_theta;charge", 16, -1, 1, 2, -2, 2)
    automatic = ROOT.TH1D("automatic", "", 16, 0, 0)
    emptied = ROOT.TH1D("emptied", "", 16, -1, 1)
    for each in (plain, plane, emptied):
        each.SetBuffer(100)
    for row, x in enumerate(X):
        plain.Fill(x)
        plane.Fill(x, 1 if row % 3 else -1, 1 + row)
        automatic.Fill(x)
        emptied.Fill(x)
    emptied.BufferEmpty(0)  # This fills the bins, and keeps the buffer too.
    return plain, plane, automatic, emptied


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    with ROOT.TFile("friend.root?reproducible=friend.root", "RECREATE") as file:
        tree("far", basket=3, z=[2 * row for row in ROWS])
        file.Write()
    with ROOT.TFile("layouts.root?reproducible=layouts.root", "RECREATE") as file:
        weights()
        friends()
        kept = histograms()
        file.Write()
        aliases()
        unfinished()
