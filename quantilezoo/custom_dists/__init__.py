"""PyMC distributions for quantile regression, and NumPy functions that describe the GAL law."""

from ._asymmetric_laplace import AsymmetricLaplace
from ._exponential_power import AsymmetricExponentialPower
from ._gal import GeneralizedAsymmetricLaplace
from ._gal_properties import (
    gal_bounds,
    gal_from_p_alpha,
    gal_mean,
    gal_mgf,
    gal_skewness,
    gal_to_p_alpha,
    gal_variance,
)
from ._ordered import OrderedAsymmetricLaplace, OrderedGeneralizedAsymmetricLaplace, OrderedNormal
from ._quantile_spline import QuantileSpline
from ._two_piece_normal import TwoPieceNormal

__all__ = [
    "AsymmetricExponentialPower",
    "AsymmetricLaplace",
    "GeneralizedAsymmetricLaplace",
    "OrderedAsymmetricLaplace",
    "OrderedGeneralizedAsymmetricLaplace",
    "OrderedNormal",
    "QuantileSpline",
    "TwoPieceNormal",
    "gal_bounds",
    "gal_from_p_alpha",
    "gal_mean",
    "gal_mgf",
    "gal_skewness",
    "gal_to_p_alpha",
    "gal_variance",
]
