"""Effects in SDs, and the smallest effect that a design can find. Both rest on the noncentral t."""

import numpy as np
from scipy import special

POWER = 0.8  # the usual choice: an effect is found four times in five
SHARES = (np.arange(400) + 0.5) / 400  # the quantiles that stand for the distribution of an estimated SD
HALVINGS = 20  # of the bisection, which leave a millionth of its first interval


def standardized(
    effect: np.ndarray, error: np.ndarray, spread: np.ndarray, freedom: np.ndarray
) -> np.ndarray:
    """Return effects in units of `spread`, with the ends of their 95% intervals, as (3, place)."""
    with np.errstate(all="ignore"):  # NaN where nothing varies, or there is no test
        ends = [_noncentrality(effect / error, freedom, chance) * error for chance in (0.025, 0.975)]
        return np.array([effect, *ends]) / spread


def smallest_effect(error: np.ndarray, critical: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Return the effect whose t passes `critical` with the usual power."""
    return error * _noncentrality(critical, freedom, POWER)


def _noncentrality(t: np.ndarray, freedom: np.ndarray, chance: float) -> np.ndarray:
    """Return the true effect in standard errors that exceeds `t` with this chance.

    SciPy's own inverse fails at the large t that few animals and many vertices need.
    """
    levels, numbers = np.unique(np.nan_to_num(freedom, nan=1).round(1), return_inverse=True)
    bars = t[:, None] * np.sqrt(special.chdtri(levels[:, None], SHARES) / levels[:, None])[numbers]
    low, high = bars.min(1) - 5, bars.max(1) + 5
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        is_enough = special.ndtr(middle[:, None] - bars).mean(1) > chance
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return (low + high) / 2
