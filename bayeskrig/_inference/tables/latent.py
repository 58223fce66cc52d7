"""The pseudo-data's likelihood under the Vecchia factor of a sampled field, by dense algebra."""

import numpy as np
from scipy import linalg, sparse

from bayeskrig._field.vecchia import Noise
from bayeskrig._inference.plan import Plan
from bayeskrig._inference.pseudo_data import Forms


def latent_forms(plan: Plan, values: np.ndarray, parameter_sets: np.ndarray, noise: Noise) -> Forms:
    """As `VecchiaFactor.quadratic_forms`, with only that noise in the factor that the plan has."""
    vecchia, count, sites = plan.vecchia, len(values), np.arange(len(values))
    seen = np.isin(sites, plan.place)
    # An exact measurement is its site's effect, which leaves only the other sites to solve for.
    loose = ~(seen & plan.outcome.exact & plan.nugget_in_factor)
    owner = plan.survey.location[plan.order] if noise.shared else sites
    together = sparse.eye_array(count, format="csr")[owner[loose]]
    entries = np.repeat(sites, vecchia.neighbors.shape[1]), vecchia.neighbors.ravel()

    def one(weights: np.ndarray, variances: np.ndarray, nugget: float, errors: np.ndarray) -> Forms:
        steps = sparse.eye_array(count) - sparse.csr_array((weights.ravel(), entries), (count,) * 2)
        steps = sparse.csc_array(steps / np.sqrt(variances)[:, None])
        free, own = steps[:, loose], sparse.diags_array((seen / errors)[loose])
        # The precision of the errors, with the nugget terms that are outside the factor.
        pooled = own @ together
        widening = 1 + nugget * pooled.sum(axis=0)
        rows = own - pooled @ sparse.diags_array(nugget / widening) @ pooled.T
        factor = linalg.cho_factor((free.T @ free + rows).toarray("F"), True, True, False)
        field = values * ~loose[:, None]
        score = rows @ values[loose] - free.T @ (steps @ field)
        field[loose] = linalg.cho_solve(factor, score, check_finite=False)
        white, left = steps @ field, (values - field)[loose]
        sizes = variances, errors[seen & loose], widening, factor[0].diagonal() ** 2
        return np.log(np.concatenate(sizes)).sum(), white.T @ white + left.T @ (rows @ left)

    inside = noise.ratios * plan.nugget_in_factor
    weights, variances = vecchia.conditionals(parameter_sets, Noise(inside))
    errors = np.outer(noise.error_scales, noise.errors)  # type: ignore[arg-type]
    determinants, products = zip(
        *map(one, weights, variances, noise.ratios - inside, errors), strict=True
    )
    return np.array(determinants), np.array(products)
