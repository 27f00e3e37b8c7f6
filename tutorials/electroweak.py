"""The asymmetry of quark pairs that annihilate into muons, at tree level. Too crude for real data.

A fermion of charge Q and weak isospin T3 couples to the Z with T3 - Q·sin²θ if it is left-handed,
and with -Q·sin²θ if it is right-handed. Equal helicities go as (1 + cos θ)², and opposite ones as
(1 - cos θ)².
"""

import numpy as np

#: In GeV; α is that at the Z.
M_Z, WIDTH, G_F, ALPHA = 91.1876, 2.4952, 1.16638e-5, 1 / 128.9
#: Q and T3.
LEPTON, UP, DOWN = (-1, -1 / 2), (2 / 3, 1 / 2), (-1 / 3, -1 / 2)
STEP = 0.05
MASSES = np.arange(60, 120, STEP) + STEP / 2


def rates(mass, sin2, fermion):
    """Return the squared amplitudes of photon and Z, for equal and for opposite helicities."""
    z = np.sqrt(2) * G_F * M_Z**2 / (np.pi * ALPHA)
    z = z * mass**2 / (mass**2 - M_Z**2 + 1j * mass**2 * WIDTH / M_Z)
    incoming, outgoing = ([t3 - q * sin2, -q * sin2] for q, t3 in (fermion, LEPTON))
    ll, lr, rl, rr = (abs(-fermion[0] + f * g * z) ** 2 for f in incoming for g in outgoing)
    return np.array([ll + rr, lr + rl])


def asymmetry(equal, opposite):
    return 3 / 4 * (equal - opposite) / (equal + opposite)


def spectrum(sin2):
    """Return the two rates at `MASSES`, for a toy luminosity of as many u as d quarks."""
    return (rates(MASSES, sin2, UP) + rates(MASSES, sin2, DOWN)) / MASSES**4


def predict(sin2, edges):
    """Return the asymmetry of the rates summed over each bin, and not that at its centre."""
    return asymmetry(*(np.histogram(MASSES, edges, weights=rate)[0] for rate in spectrum(sin2)))
