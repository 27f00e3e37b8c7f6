"""The decay angle of a lepton pair, from the leptons' momenta."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .common import Array, InvalidEventsError, check_choice, comes_from


class Momentum(NamedTuple):
    """What a turn about the beam leaves of a momentum."""

    pt: Array
    pz: Array
    energy: Array

    @classmethod
    def cartesian(
        cls, px: Array, py: Array, pz: Array, energy: Array | None = None, *, mass: float = 0.0
    ) -> Momentum:
        """Take the components. With no energy, that follows from the mass."""
        pt2 = px * px + py * py
        if energy is None:
            energy = np.sqrt(pt2 + pz * pz + mass * mass)
        return cls(pt=np.sqrt(pt2), pz=pz, energy=energy)

    @classmethod
    def polar(cls, pt: Array, eta: Array, mass: float) -> Momentum:
        """Take the transverse momentum and the pseudorapidity."""
        size = pt * np.cosh(eta)
        return cls(
            pt=pt, pz=pt * np.sinh(eta), energy=np.sqrt(size * size + mass**2) if mass else size
        )


class Pair:
    """Two leptons in each event. The formulas also hold for numbers and for Awkward arrays."""

    def __init__(
        self,
        one: Momentum,
        two: Momentum,
        pt2: Array,
        cross: Callable[[], Array],
        lepton_mass: float,
    ) -> None:
        """``cross`` gives the z component of the second momentum crossed with the first."""
        self.one = one
        self.two = two
        self.pt2 = pt2
        self.cross = cross
        self.lepton_mass = lepton_mass
        self.pz = one.pz + two.pz
        self.energy = one.energy + two.energy
        self.transverse_mass2 = (self.energy - self.pz) * (self.energy + self.pz)
        self.mass2 = self.transverse_mass2 - pt2

    @classmethod
    def cartesian(
        cls, one: Sequence[Array], two: Sequence[Array], lepton_mass: float = 0.0
    ) -> Pair:
        """Take px, py and pz of each lepton, and then its energy unless the mass gives it."""
        px1, py1, pz1, *energy1 = one
        px2, py2, pz2, *energy2 = two
        return cls(
            one=Momentum.cartesian(px1, py1, pz1, *energy1, mass=lepton_mass),
            two=Momentum.cartesian(px2, py2, pz2, *energy2, mass=lepton_mass),
            pt2=(px1 + px2) ** 2 + (py1 + py2) ** 2,
            cross=lambda: px2 * py1 - py2 * px1,
            lepton_mass=lepton_mass,
        )

    @classmethod
    def polar(cls, one: Sequence[Array], two: Sequence[Array], lepton_mass: float = 0.0) -> Pair:
        """Take pt, eta and phi of each lepton."""
        pt_one, eta_one, phi_one = one
        pt_two, eta_two, phi_two = two
        # This is 1 / cos²(Δφ/2). NumPy's tangent is up to five times as fast as its cosine.
        secant2 = 1 + np.tan(0.5 * (phi_one - phi_two)) ** 2
        return cls(
            one=Momentum.polar(pt_one, eta_one, lepton_mass),
            two=Momentum.polar(pt_two, eta_two, lepton_mass),
            pt2=(pt_one - pt_two) ** 2 + 4 * pt_one * pt_two / secant2,
            cross=lambda: pt_one * pt_two * np.sin(phi_one - phi_two),
            lepton_mass=lepton_mass,
        )

    def mass(self) -> Array:
        """Return the invariant mass."""
        return np.sqrt(np.maximum(self.mass2, 0.0))

    def pt(self) -> Array:
        """Return the transverse momentum."""
        return np.sqrt(self.pt2)

    def rapidity(self) -> Array:
        """Return the rapidity."""
        return np.arctanh(self.pz / self.energy)

    def cos_theta(self, beams: str) -> Array:
        """Return the cosine of lepton 1, as `collins_soper` or `electron_positron` define it."""
        # The formula of the directions alone undoes a boost only for massless leptons.
        if beams == "ee" and not self.lepton_mass:
            return self._cos_theta_ee()
        cosine = self._cos_theta_collins_soper()
        if beams == "pp":
            cosine = cosine * self._direction()
        return cosine

    def _cos_theta_ee(self) -> Array:
        theta1 = np.arctan2(self.one.pt, self.one.pz)
        theta2 = np.arctan2(self.two.pt, self.two.pz)
        cosine: Array = np.sin(theta2 - theta1) / (np.sin(theta1) + np.sin(theta2))
        return cosine

    def _cos_theta_collins_soper(self) -> Array:
        """Return the cosine for a quark that moves along +z."""
        # (E1 + pz1)(E2 - pz2) - (E1 - pz1)(E2 + pz2), multiplied out
        difference = 2 * (self.one.pz * self.two.energy - self.one.energy * self.two.pz)
        # This is (β·M)², with β the leptons' speed in the pair's rest frame.
        momentum2 = self.mass2 - 4 * self.lepton_mass**2 if self.lepton_mass else self.mass2
        cosine: Array = difference / np.sqrt(momentum2 * self.transverse_mass2)
        return cosine

    def _direction(self) -> np.ndarray:
        """Return -1 where the pair moves along -z, and else +1, in one byte each."""
        return 1 - np.int8(2) * (self.pz < 0)

    def phi(self, beams: str, sign: Array) -> Array:
        """Return `collins_soper_phi`, given +1 where lepton 1 is the negative one, and else -1."""
        # The leptons' difference along the pair's pt, less the boost, and across it; both times pt
        along = (self.one.pt**2 - self.two.pt**2) * np.sqrt(self.mass2 / self.transverse_mass2)
        across = 2 * self.cross()
        if beams == "pp":
            across = across * self._direction()
        defined = np.sqrt(np.sign(self.pt2 - 1e-20 * self.mass2))  # 1, or NaN
        phi: Array = np.arctan2(sign * across, sign * along) * defined
        return phi


def collins_soper(
    lepton1: Any, lepton2: Any, charge1: Any, *, beams: Literal["pp", "ppbar"] = "pp"
) -> Any:
    """Return cos θ* of the negative lepton in the Collins-Soper frame, which is C·cos θ.

    The formula is the usual one for light leptons. For heavy ones it gives β·cos θ*, with β their
    speed in the pair's rest frame.

    Parameters
    ----------
    lepton1, lepton2
        Four-momenta of oppositely charged leptons: `vector` objects, or NumPy or Awkward
        arrays of them.
    charge1
        The *electric* charge of ``lepton1``, +1 or -1.
    beams
        For ``"pp"`` the quark is taken to move along the pair's pz, and along +z if that is
        exactly 0. For ``"ppbar"`` the proton moves along +z.

    Examples
    --------
    >>> import vector
    >>> muon = vector.obj(pt=40.0, eta=1.5, phi=0.0, mass=0.0)
    >>> antimuon = vector.obj(pt=40.0, eta=0.5, phi=3.14159, mass=0.0)
    >>> print(f"{afb.kinematics.collins_soper(muon, antimuon, -1):.4f}")
    0.4621
    """
    check_choice("beams", beams, ("pp", "ppbar"))
    one = _in_float64(lepton1, "x", "y", "z", "t")
    two = _in_float64(lepton2, "x", "y", "z", "t")
    with np.errstate(invalid="ignore", divide="ignore"):
        return Pair.cartesian(one, two).cos_theta(beams) * fermion_sign(charge1)


def collins_soper_phi(
    lepton1: Any, lepton2: Any, charge1: Any, *, beams: Literal["pp", "ppbar"] = "pp"
) -> Any:
    """Return φ* of the negative lepton in the Collins-Soper frame, from -π to π.

    The z axis is that of `collins_soper`, along the quark. The x axis lies in the plane of the
    beams and points along the pair's transverse momentum, and y is z × x. With the opposite
    choice of x, φ* differs by π, and A1, A3, A6 and A7 change sign.

    The leptons must have equal masses. The arguments are those of `collins_soper`.

    Returns
    -------
    array
        NaN for a pair with no transverse momentum, which defines no x axis.

    Examples
    --------
    >>> import vector
    >>> muon = vector.obj(pt=50.0, eta=1.5, phi=0.0, mass=0.0)
    >>> antimuon = vector.obj(pt=40.0, eta=0.5, phi=3.0, mass=0.0)
    >>> print(f"{afb.kinematics.collins_soper_phi(muon, antimuon, -1):.2f}")
    -0.56
    """
    check_choice("beams", beams, ("pp", "ppbar"))
    one = _in_float64(lepton1, "x", "y", "z", "t")
    two = _in_float64(lepton2, "x", "y", "z", "t")
    with np.errstate(invalid="ignore", divide="ignore"):
        return Pair.cartesian(one, two).phi(beams, fermion_sign(charge1))


def electron_positron(lepton1: Any, lepton2: Any, charge1: Any) -> Any:
    """Return C·cos θ in e⁺e⁻ collisions, undoing the boost from collinear radiation.

    It is ``sin(θ₊ - θ₋) / (sin θ₊ + sin θ₋)``, with the electron beam along +z. Only the
    leptons' directions enter. The arguments are those of `collins_soper`.

    Examples
    --------
    >>> import vector
    >>> muon = vector.obj(px=30.0, py=0.0, pz=40.0)
    >>> print(f"{afb.kinematics.electron_positron(muon, -muon, -1):.4f}")
    0.8000
    """
    one = _in_float64(lepton1, "x", "y", "z")
    two = _in_float64(lepton2, "x", "y", "z")
    with np.errstate(invalid="ignore", divide="ignore"):
        return Pair.cartesian(one, two).cos_theta("ee") * fermion_sign(charge1)


def _in_float64(lepton: Any, *components: str) -> list[Any]:
    if not all(hasattr(lepton, component) for component in components):
        raise TypeError(
            f"a lepton must be a vector with {len(components)} components, as from "
            f"vector.array({{'pt': ..., 'eta': ..., 'phi': ..., 'mass': ...}}), not {lepton!r:.60}"
        )
    # Convert first: from float32, the energy would lose what the pair's mass is made of.
    if comes_from(lepton, "awkward"):
        import awkward

        lepton = awkward.values_astype(lepton, np.float64)
    elif isinstance(lepton, np.ndarray):
        lepton = lepton.astype([(name, np.float64) for name in lepton.dtype.names or ()])
    return [getattr(lepton, component) for component in components]


def fermion_sign(charge1: Any) -> Any:
    """Return +1 where lepton 1 is the negative one."""
    if comes_from(charge1, "awkward"):
        import awkward

        flat = awkward.drop_none(awkward.ravel(charge1)).to_numpy()
    else:
        charge1 = np.asanyarray(charge1)
        flat = np.ma.compressed(charge1)
    bad = (np.abs(flat.astype(np.float64)) != 1) | (flat.dtype.kind == "b")
    if bad.any():
        i = int(bad.argmax())
        remedy = "Pass the electric charge; from a PDG id, that is -np.sign(id)"
        raise InvalidEventsError("charge1", "neither +1 nor -1", int(bad.sum()), i, flat[i], remedy)
    return charge1 * -1.0
