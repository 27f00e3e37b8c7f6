"""Several years whose shifts are noisy, in toys: ``python validation/years.py``.

The events come from the tests' generators, which share no physics with the package.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from many_years import TRUTH, toy

#: The years, whether they have one simulation, and the number of toys.
STUDIES = [(2, False, 150), (4, False, 100), (2, True, 100), (4, True, 100)]


def study(folder, years, one_simulation, count):
    rng = np.random.default_rng(years + 10 * one_simulation)
    found = [toy(rng, folder, years, one_simulation=one_simulation) for _ in range(count)]
    pulls = np.array([(each.values() - TRUTH) / each.errors() for each in found])
    # The bins of one toy are correlated, so the errors come from the scatter between toys.
    means, squares = pulls.mean(axis=1), (pulls**2).mean(axis=1)
    width = pulls.std()
    cells = [
        years,
        "one for all" if one_simulation else "one for each",
        count,
        f"{means.mean():+.2f} ± {means.std() / count**0.5:.2f}",
        f"{width:.2f} ± {squares.std() / count**0.5 / (2 * width):.2f}",
        f"{np.mean([each.agreement.chi2 / each.agreement.ndf for each in found]):.2f}",
        f"{np.mean(['shared_events' in each[0].flags for each in found]):.0%}",
    ]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| years | simulation | toys | mean pull | pull width | χ²/ndf | `shared_events` |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for arguments in STUDIES:
            study(Path(folder), *arguments)
