"""What a term or a likelihood of your own is made from. The architecture page has examples."""

from bayeskrig._core.math import namespace
from bayeskrig._core.parameters import POSITIVE, SHARE, Parameter
from bayeskrig._model.likelihoods import Likelihood
from bayeskrig._model.likelihoods.links import IDENTITY, LOG, LOGIT
from bayeskrig._model.terms import Function

__all__ = [
    "IDENTITY",
    "LOG",
    "LOGIT",
    "POSITIVE",
    "SHARE",
    "Function",
    "Likelihood",
    "Parameter",
    "namespace",
]
