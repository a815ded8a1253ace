"""Hands a coupling model or a response to the C++ kernels, as far as they know its kind."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from .. import kernels
from ..model.coupling import MAX_BAND, CouplingModel
from ..model.effects.block import COEFFICIENT_STEP
from ..model.response import Response
from . import constants

_MODELS = WeakKeyDictionary[CouplingModel, kernels.Model]()
_RESPONSES = WeakKeyDictionary[Response, kernels.Response | None]()


def is_exact(model: CouplingModel) -> bool:
    """Whether the kernels fit the model itself, and not only its tangent at the prior's mean."""
    has_resolvent = type(model).resolvent is not CouplingModel.resolvent
    return model.unknowns < MAX_BAND and (has_resolvent or model.is_linear)


def model_of(model: CouplingModel) -> kernels.Model:
    if model not in _MODELS:
        if resolvent := model.resolvent():
            resolvent = resolvent[0][model.array.channels], *resolvent[1:]
        prior = model.prior_mean, model.prior_std, COEFFICIENT_STEP
        _MODELS[model] = kernels.Model(
            model.array, model.factor, model.basis(), resolvent, *prior, model, constants
        )
    return _MODELS[model]


def response_of(response: Response) -> kernels.Response | None:
    """None if it has a block that only numpy can fit."""
    if response not in _RESPONSES:
        known = response.at.keys() <= kernels.PARAMETERS and is_exact(response.model)
        _RESPONSES[response] = _laid_out(response) if known else None
    return _RESPONSES[response]


def _laid_out(response: Response) -> kernels.Response:
    imaginary = np.zeros(response.size)
    for name, at in response.at.items():
        imaginary[at][1::2] = response.parameters[name].is_complex
    return kernels.Response(
        model_of(response.model),
        {name: at.start for name, at in response.at.items()},
        getattr(response.blocks.get("echoes"), "paths", 0),
        [response.step, response.low, response.high, response.ridge, response.linear, imaginary],
        getattr(response.blocks.get("images"), "matrix", []),
        response.region.height,
    )


def respond(
    response: Response, parameters: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As calling the response, and quicker."""
    if not (kernel := response_of(response)):
        return response(parameters, free)
    columns = kernel.respond(parameters, free).reshape(*parameters.shape[:-1], free.size + 1, -1)
    return columns[..., -1, :], columns[..., :-1, :].swapaxes(-1, -2)
