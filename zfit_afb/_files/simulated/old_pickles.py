"""What version 0.2.0 pickled of a selection in a simulation: its parsed expressions."""

from typing import Any

from ..selection import Selection


def selection_in_old_pickle(formulas: Any) -> Selection:
    """Return the selection that they were parsed from."""
    texts = {name: expression.text for name, expression in formulas.outputs.items()}
    given: dict[str, Any] = {name: texts.get(name) for name in ("charge", "weights", "dilution")}
    given["by"] = [texts[name] for name in formulas.by]
    given["where"] = formulas.cut and formulas.cut.text
    given["lepton_where"] = formulas.lepton_cut and formulas.lepton_cut.text
    if formulas.in_collection:
        given["leptons"] = formulas.leptons[0].texts[0].removesuffix("_pt")
    elif formulas.leptons:
        for name, (keys, parts) in zip(("lepton1", "lepton2"), formulas.leptons, strict=True):
            given[name] = dict(zip(keys, parts, strict=True))
    else:
        given["angles"] = [texts[name] for name in formulas.angles]
    return Selection(beams=formulas.beams, columns=formulas.wanted.header, **given)
