"""The hypotheses of `robust` as a Gaussian mixture."""

import math

from estimators.base import Floats
from estimators.compiled import Record
from estimators.jit import part
from estimators.robust import suspicions
from estimators.robust.layout import NOW, SOC, STATES

HOPELESS_LEAD = 12.0
"""The lead in log-weight at which a rival is given up."""
AGREEMENT = 0.1
"""The squared distance between two SOCs, over their variance, below which they are one hypothesis."""


@part
def reduce(state: Record) -> None:
    """Merge hypotheses that agree, or of which one is hopeless."""
    past_forgotten = state.unforgotten[NOW, 0] == 0.0
    a = 0
    while a < state.alive:
        for b in range(state.alive - 1, a, -1):
            apart = state.x[a, SOC] - state.x[b, SOC]
            agree = apart * apart < AGREEMENT * min(state.P[a, SOC, SOC], state.P[b, SOC, SOC])
            lead = state.log_weight[a] - state.log_weight[b]
            if abs(lead) > HOPELESS_LEAD or (agree and (past_forgotten or state.past[a] == state.past[b])):
                total = suspicions.log_sum(state.log_weight[a], state.log_weight[b])
                _blend(state, a, b, math.exp(state.log_weight[b] - total), total)
                state.alive -= 1
                _blend(state, b, state.alive, 1.0, state.log_weight[state.alive])
        a += 1


@part
def _blend(state: Record, a: int, b: int, share: float, log_weight: float) -> None:
    """Give `a` the moments of a mixture in which `b` has this share."""
    x, P = state.x, state.P
    for row in range(STATES):
        for column in range(STATES):
            spread = (x[b, row] - x[a, row]) * (x[b, column] - x[a, column])
            P[a, row, column] = (1.0 - share) * (P[a, row, column] + share * spread) + share * P[
                b, row, column
            ]
    for row in range(STATES):
        x[a, row] += share * (x[b, row] - x[a, row])
    if share > 0.5:
        state.past[a] = state.past[b]
    state.log_weight[a] = log_weight


@part
def summarise(state: Record, cases: Floats, scratch: Record) -> None:
    """The mean and variance of each state, over all hypotheses and suspicions."""
    best, total, weight = -math.inf, 0.0, scratch.weight
    for h in range(state.alive):
        log_odds = suspicions.weigh(state.x[h], state.P[h], cases, state.pull[h], scratch.variance[h])
        state.soc_std[h] = math.sqrt(scratch.variance[h, SOC])
        weight[h] = state.log_weight[h] + log_odds
        best = max(best, weight[h])
    for h in range(state.alive):
        state.log_weight[h] -= best
        weight[h] = math.exp(weight[h] - best)
        total += weight[h]
    for index in range(STATES):
        mean = variance = 0.0
        for h in range(state.alive):
            mean += weight[h] * (state.x[h, index] + state.pull[h, index]) / total
        for h in range(state.alive):
            apart = state.x[h, index] + state.pull[h, index] - mean
            variance += weight[h] * (scratch.variance[h, index] + apart * apart)
        state.mean[index], state.variance[index] = mean, variance / total
