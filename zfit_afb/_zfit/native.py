"""What makes any of our PDFs behave like zfit's own: copies, projections and seeded samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np
import tensorflow as tf
import zfit
from tensorflow import Tensor
from zfit import Space
from zfit.models.special import SimpleFunctorPDF

from .._model.common import Array, Operand, Scalar, check_choice, is_number, overrides
from .formula import as_tensor
from .observables import bounds
from .unphysical import Negative

#: zfit's own arguments: ``extended``, ``norm``, ``name`` and ``label``.
Options = Mapping[str, object]


def current(value: Scalar | None) -> Tensor:
    """Return a parameter's value as a tensor, and anything else as it is."""
    read = getattr(value, "value", None)
    return tf.reshape(read(), []) if read else value


class NativePDF(zfit.pdf.BasePDF):
    """Base of our PDFs, which all have their own integrals and samples."""

    #: Whether the formula's negative part is cut off. Older dill files lack it.
    _clips = True

    def __init__(
        self, obs: Space, inputs: Mapping[str, Scalar | None], negative: Negative, options: Options
    ) -> None:
        check_choice("negative", negative, get_args(Negative))
        self._clips = negative == "clip"
        params = {key: v for key, v in inputs.items() if not (v is None or is_number(v))}
        name = options["name"] or type(self).__name__
        super().__init__(obs=obs, params=params, **{**options, "name": name})

    def _refuse_other_density(self, base: type[NativePDF], remedy: str) -> None:
        if overrides(self, base, "_pdf", "_unnormalized_pdf"):
            raise TypeError(
                f"{type(self).__name__} overrides the density, which the integrals and samples "
                f"would not follow; pass {remedy} or an efficiency, or derive from zfit.pdf.ZPDF"
            )

    def _unnormalized_pdf(self, x: zfit.Data) -> Tensor:
        return self.pdf(x, norm=False)

    def _draw(
        self, sample: Callable[[int, int, Array], Array], n: Tensor, numbers: Sequence[Operand]
    ) -> Tensor:
        """Return the events of ``sample(size, seed, numbers)``, called when the graph runs."""

        def checked(size: int, seed: int, values: Array) -> Array:
            if np.isnan(values).any():
                raise ValueError(
                    "cannot draw events: a parameter is NaN, as a failed fit can leave it"
                )
            return sample(int(size), int(seed), values)

        # The seed comes from zfit's generator, which is what zfit.settings.set_seed resets.
        seed = zfit.z.random.uniform((), maxval=2**62, dtype=tf.int64)
        inputs = [n, seed, tf.stack([as_tensor(number) for number in numbers])]
        events = tf.numpy_function(checked, inputs, tf.float64)
        return tf.reshape(events, [-1, self.n_obs])

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments that are not zfit's own."""
        raise NotImplementedError

    def copy(self, **changes: Any) -> zfit.pdf.BasePDF:
        """Return a PDF with the same arguments, except for those given.

        Returns
        -------
        zfit.pdf.BasePDF
            A PDF of the same class.
        """
        arguments = {"obs": self.space, "extended": self.get_yield(), "name": self.name}
        arguments["label"] = None if self.label == self.name else self.label
        arguments["norm"] = None if self.norm == self.space else self.norm
        if "yield" in changes:  # zfit's own spelling
            changes["extended"] = changes.pop("yield")
        return type(self)(**(arguments_of(self) | arguments | changes))

    def create_projection_pdf(
        self, *, limits: Space | None = None, **options: object
    ) -> Projection:
        """Integrate out some observables, as zfit does, but with an exact normalisation.

        Returns
        -------
        zfit.pdf.BasePDF
            The PDF of the observables that are kept.
        """
        return Projection(self, limits, super().create_projection_pdf(limits=limits, **options))


def arguments_of(pdf: NativePDF) -> dict[str, Any]:
    """Return what a PDF was built from, apart from zfit's own arguments."""
    # A user's subclass may have a constructor without this option.
    return pdf._arguments() | ({} if pdf._clips else {"negative": "keep"})


def pdfs_within(pdf: zfit.pdf.BasePDF) -> Iterator[zfit.pdf.BasePDF]:
    """Yield a PDF and all that it is made of, however deep."""
    yield pdf
    for part in getattr(pdf, "pdfs", ()):  # zfit's composite PDFs have no common base.
        yield from pdfs_within(part)


def unbinned(pdf: zfit.pdf.BasePDF) -> zfit.pdf.BasePDF:
    """Undo ``to_binned``, and return any other PDF as it is."""
    return pdf.pdfs[0] if isinstance(pdf, zfit.pdf.BinnedFromUnbinnedPDF) else pdf


def summands(pdf: zfit.pdf.BasePDF) -> list[tuple[zfit.pdf.BasePDF, float]]:
    """Return the terms of a sum with their current fractions; none for any other PDF."""
    if not isinstance(pdf, zfit.pdf.SumPDF):
        return []
    fractions = [float(fraction.value()) for fraction in pdf.params.values()]
    return list(zip(pdf.pdfs, fractions, strict=True))


def factors(pdf: zfit.pdf.BasePDF) -> list[zfit.pdf.BasePDF]:
    """Return the factors of a product; none for any other PDF."""
    return list(pdf.pdfs) if isinstance(pdf, zfit.pdf.ProductPDF) else []


_zfit_sample_sum = zfit.pdf.SumPDF._sample
_zfit_sample_product = zfit.pdf.ProductPDF._sample


def _holds_ours(pdf: zfit.pdf.BasePDF) -> bool:
    return any(isinstance(part, NativePDF | Projection) for part in pdfs_within(pdf))


# Without this decorator, zfit would refuse every subclass of its own two classes.
@zfit.supports(multiple_limits=True)
def _sample_sum(self: zfit.pdf.SumPDF, n: Tensor, limits: Space) -> Tensor:
    """Stand in for zfit's method, which joins the samples of the terms by position."""
    if all(pdf.obs == self.obs for pdf in self.pdfs) or not _holds_ours(self):
        return _zfit_sample_sum(self, n=n, limits=limits)
    sizes = tf.unstack(zfit.z.random.counts_multinomial(total_count=n, probs=self.fracs))
    terms = zip(self.pdfs, sizes, strict=True)
    samples = [pdf.sample(n=size, limits=limits).value(self.obs) for pdf, size in terms]
    return zfit.z.random.shuffle(tf.concat(samples, axis=0))


@zfit.supports(multiple_limits=True)
def _sample_product(self: zfit.pdf.ProductPDF, n: Tensor, limits: Space) -> Tensor:
    """Stand in for zfit's method, which leaves the columns in the order of the factors."""
    events = _zfit_sample_product(self, n=n, limits=limits)
    drawn = [name for pdf in self.pdfs for name in pdf.obs]
    if not _holds_ours(self):
        return events
    return tf.gather(events, [drawn.index(name) for name in self.obs], axis=1)


zfit.pdf.SumPDF._sample = _sample_sum
zfit.pdf.ProductPDF._sample = _sample_product


class Projection(SimpleFunctorPDF):
    """zfit would normalise a projection by Simpson's rule, which a step throws off."""

    def __init__(
        self, whole: NativePDF | Projection, limits: Space | None, plain: SimpleFunctorPDF
    ) -> None:
        others = whole.space.with_obs([name for name in whole.obs if name not in plain.obs])
        over: Space = limits if getattr(limits, "has_limits", False) else others
        self._whole = whole
        self._over = over
        super().__init__(
            obs=plain.space,
            pdfs=[whole],
            func=lambda x: whole.partial_integrate(x, limits=over, norm=False),
            name=plain.name,
            label=plain.label,
            norm=plain.norm,
            extended=plain.get_yield(),
        )

    def _joint(self, limits: Space) -> Space:
        """Return these limits together with those that are integrated out."""
        spaces = {name: space for space in (limits, self._over) for name in space.obs}
        names = [name for name in self._whole.obs if name in spaces]
        ends = [bounds(spaces[name], name) for name in names]
        stack = tf.stack if any(tf.is_tensor(low) for low, _ in ends) else np.array
        lower = stack([low for low, _ in ends])
        upper = stack([high for _, high in ends])
        return zfit.Space(names, limits=[lower, upper])

    @zfit.supports()
    def _analytic_integrate(self, limits: Space, norm: Space) -> Tensor:
        return self._whole.integrate(self._joint(limits), norm=False)

    @zfit.supports()
    def _partial_analytic_integrate(self, x: zfit.Data, limits: Space, norm: Space) -> Tensor:
        return self._whole.partial_integrate(x, limits=self._joint(limits), norm=False)

    @zfit.supports()
    def _sample(self, n: Tensor, limits: Space) -> Tensor:
        return self._whole.sample(n, limits=self._joint(limits)).value(self.obs)

    def create_projection_pdf(
        self, *, limits: Space | None = None, **options: object
    ) -> Projection:
        """Integrate out further observables."""
        return Projection(self, limits, super().create_projection_pdf(limits=limits, **options))

    def copy(self, **changes: Any) -> zfit.pdf.BasePDF:
        """Return the same projection, with other options if given."""
        options = {"name": self.name, "label": self.label, "extended": False}
        if self.is_extended:
            options["extended"] = self.get_yield()
        options |= {"obs": self.space, "norm": self.norm}
        return self._whole.create_projection_pdf(limits=self._over, **(options | changes))
