"""The costs of a market's generators, learned from the prices that a strategic producer brings about.

The producer offers the quantity that earns it most, knowing how the market then sets the price. An observer
sees only each day's demand and price, and finds the rivals' costs by gradient descent through both levels.
"""

import cvxpy as cp
import numpy as np
import torch

from socmpcc.models import bilevel_cvxpy
from socmpcc.torch import BilevelLayer

TRUE_COSTS = torch.tensor([3.0, 6.0])  # of the rivals' first unit
SLOPES, CAPACITIES = np.array([0.5, 1.5]), np.array([20.0, 30.0])
OWN_COST, OWN_CAPACITY = 1.0, 8.0
DAYS, NOISE, EPOCHS = 12, 0.02, 60


def market_layer():
    """From the rivals' costs and the demand, to the price and the producer's offer."""
    costs, demand = cp.Parameter(2), cp.Parameter()
    offer, price = cp.Variable(bounds=[0, OWN_CAPACITY]), cp.Variable()
    rivals = cp.Variable(2, bounds=[0, CAPACITIES])
    balance = offer + cp.sum(rivals) >= demand
    market = cp.Problem(cp.Minimize(costs @ rivals + SLOPES @ rivals**2 / 2), [balance])
    producer = cp.Problem(cp.Maximize((price - OWN_COST) * offer))
    model = bilevel_cvxpy(producer, market, [offer], duals={balance: price})
    return BilevelLayer(model, [costs, demand], [price, offer])


def fit(layer, demands, prices, guess):
    """The costs after each epoch."""
    costs, history = guess.clone().requires_grad_(), [guess]
    optimiser = torch.optim.SGD([costs], lr=2.0, momentum=0.7)
    for _ in range(EPOCHS):
        optimiser.zero_grad()
        predicted, _ = layer(costs, demands, warm_start=True)
        (predicted - prices).square().mean().backward()
        optimiser.step()
        history.append(costs.detach().clone())
    return torch.stack(history)


def draw(layer, demands, prices, history):
    import matplotlib.pyplot as plt

    figure, (curve, progress) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    curve.plot(demands, prices, "k.", label="observed")
    for costs, label in ((history[0], "first guess"), (history[-1], "learned")):
        curve.plot(demands, layer(costs, demands)[0], label=label)
    curve.set(xlabel="demand", ylabel="price", title="Prices with a strategic producer")
    curve.legend()
    for rival, true in enumerate(TRUE_COSTS):
        (line,) = progress.plot(history[:, rival], label=f"rival {rival}")
        progress.axhline(true, color=line.get_color(), linestyle=":")
    progress.set(xlabel="epoch", ylabel="cost", title="Estimates, and the truth dotted")
    progress.legend()
    figure.savefig("learn_market.png")


if __name__ == "__main__":
    torch.manual_seed(0)
    layer, demands = market_layer(), torch.linspace(4.5, 26.0, DAYS)
    prices = layer(TRUE_COSTS, demands)[0] + NOISE * torch.randn(DAYS)
    history = fit(layer, demands, prices, torch.tensor([1.7, 3.1]))
    print(f"true {TRUE_COSTS.numpy()}, learned {history[-1].numpy().round(3)}")
    draw(layer, demands, prices, history)
    print("The plot is in learn_market.png")
