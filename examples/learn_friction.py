"""Friction coefficients recovered from the path of a sliding stool.

A stool with three different feet slides across a floor, spinning. Its position and heading are observed with
noise. Each time step is a contact problem, so the whole path is differentiable in the feet's coefficients.
"""

import torch

from socmpcc.torch import contact_forces

DTYPE = torch.float64
TRUE_FRICTION = torch.tensor([0.2, 0.45, 0.7], dtype=DTYPE)
FEET = torch.tensor([[0.3, 0.0], [-0.15, 0.26], [-0.15, -0.26]], dtype=DTYPE)  # about the centre of mass
HEIGHT = 0.05  # of that centre
INVERSE_MASS = 1 / torch.tensor([1, 1, 1, 0.03, 0.03, 0.05], dtype=DTYPE)  # for translation, then rotation
THROW = torch.tensor([3.5, 1.0, 0, 0, 0, 7.0], dtype=DTYPE)
FALL = torch.tensor([0, 0, -9.81, 0, 0, 0], dtype=DTYPE)
STEP, STEPS, NOISE = 0.02, 50, 0.002


def jacobian(heading):
    """From the stool's velocity and spin to the velocities of its feet: upward, then along x and y."""
    cos, sin = heading.cos(), heading.sin()
    x, y = cos * FEET[:, 0] - sin * FEET[:, 1], sin * FEET[:, 0] + cos * FEET[:, 1]
    one, zero, low = torch.ones_like(x), torch.zeros_like(x), torch.full_like(x, -HEIGHT)
    rows = [
        [zero, zero, one, y, -x, zero],
        [one, zero, zero, zero, low, -y],
        [zero, one, zero, -low, zero, x],
    ]
    return torch.stack([torch.stack(row, dim=1) for row in rows], dim=1).reshape(9, 6)


def simulate(friction):
    """The position and the heading after each step. The stool is too low to tip."""
    pose, velocity, path = torch.zeros(3, dtype=DTYPE), THROW, []
    for _ in range(STEPS):
        J, free = jacobian(pose[2]), velocity + STEP * FALL
        response = INVERSE_MASS[:, None] * J.T
        velocity = free + response @ contact_forces(J @ response, J @ free, friction, warm_start=True)
        pose = pose + STEP * velocity[[0, 1, 5]]
        path.append(pose)
    return torch.stack(path)


def fit(observed, guess):
    """The coefficients each time that the loss has fallen."""
    logarithms, history, errors = guess.log().requires_grad_(), [], []
    optimiser = torch.optim.LBFGS([logarithms], max_iter=25, line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        error = (simulate(logarithms.exp()) - observed).square().mean().log()
        error.backward()
        if all(error < earlier for earlier in errors):
            history.append(logarithms.detach().exp())
            errors.append(error.item())
        return error

    optimiser.step(loss)
    return torch.stack(history)


def draw(observed, history):
    import matplotlib.pyplot as plt

    figure, (floor, progress) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    floor.plot(*observed[:, :2].T, "k.", label="observed")
    for friction, label in ((history[0], "first guess"), (history[-1], "fitted")):
        floor.plot(*simulate(friction)[:, :2].T, label=label)
    floor.set(xlabel="x, m", ylabel="y, m", title="The stool's path")
    floor.legend()
    for foot, true in enumerate(TRUE_FRICTION):
        (line,) = progress.plot(history[:, foot], label=f"foot {foot}")
        progress.axhline(true, color=line.get_color(), linestyle=":")
    progress.set(xlabel="step", ylabel="friction coefficient", title="Estimates, and the truth dotted")
    progress.legend()
    figure.savefig("learn_friction.png")


if __name__ == "__main__":
    torch.manual_seed(0)
    observed = simulate(TRUE_FRICTION) + NOISE * torch.randn(STEPS, 3, dtype=DTYPE)
    history = fit(observed, torch.full((3,), 0.3, dtype=DTYPE))
    print(f"true {TRUE_FRICTION.numpy()}, recovered {history[-1].numpy().round(3)}")
    draw(observed, history)
    print("The plot is in learn_friction.png")
