"""Two years with shared and own variations and a background: ``python validation/systematics.py``.

The events come from the tests' generators, which share no physics with the package.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from two_years import toy

TOYS = 1200

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        pulls, chi2, budgets = zip(*(toy(rng, Path(folder)) for _ in range(TOYS)), strict=True)
    print("pulls", np.mean(pulls, axis=0).round(2), np.std(pulls, axis=0).round(2))
    print(f"χ² for 2 degrees of freedom: {np.mean(chi2):.2f}")
    print(f"p < 0.05: {np.mean(np.greater(chi2, 5.99)):.1%}")
    print((sum(budgets) / TOYS).round(3))
