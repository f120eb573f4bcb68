"""Networks to train without gradients, for `training.py`. All are float32 and minimise a loss."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_EPISODES = 256  # for a true loss


class Task(NamedTuple):
    weights: Any
    loss: Callable[..., Any]  # of the weights, and of a key unless `noisy` is False
    true_loss: Callable[[Any], Any]
    noisy: bool | str


def layers(*sizes: int) -> list[dict[str, np.ndarray]]:
    """LeCun's start, as Flax has it."""
    random = np.random.default_rng(0)
    return [
        {"w": np.float32(random.normal(0, a**-0.5, (a, b))), "b": np.zeros(b, np.float32)}
        for a, b in itertools.pairwise(sizes)
    ]


def forward(weights: Any, x: Any, activation: Any = jnp.tanh) -> Any:
    for layer in weights[:-1]:
        x = activation(x @ layer["w"] + layer["b"])
    return x @ weights[-1]["w"] + weights[-1]["b"]


def _episodic(weights: Any, episode: Callable[..., Any], noisy: bool | str) -> Task:
    def true_loss(weights: Any) -> Any:
        keys = jax.random.split(jax.random.key(12345), _EPISODES)
        return jax.vmap(episode, (None, 0))(weights, keys).mean()

    return Task(weights, episode, true_loss, noisy)


def _supervised(weights: Any, error: Callable[..., Any], x: Any, y: Any, batch: int) -> Task:
    x, y = jnp.asarray(x), jnp.asarray(y)

    def loss(weights: Any, key: Any) -> Any:
        rows = jax.random.randint(key, (batch,), 0, len(x), jnp.int32)
        return error(weights, x[rows], y[rows])

    return Task(weights, loss, lambda weights: error(weights, x, y), "shared")


def swing_up() -> Task:
    """A pole that hangs from a cart is to stand. The loss is 1 less the mean reward."""

    def episode(weights: Any, key: Any) -> Any:
        def step(state: Any, _: None) -> tuple[Any, Any]:
            x, speed, angle, spin = state
            sin, cos = jnp.sin(angle), jnp.cos(angle)
            force = 10 * jnp.tanh(forward(weights, jnp.stack([x, speed, cos, sin, spin]))[0])
            push = force - 0.1 * speed
            forwards = (-0.6 * spin**2 * sin + 14.73 * sin * cos + 4 * push) / (4 - 1.5 * cos**2)
            turning = (-0.9 * spin**2 * sin * cos + 58.92 * sin + 6 * push * cos) / (
                2.4 - 0.9 * cos**2
            )
            speed, spin = speed + 0.02 * forwards, spin + 0.02 * turning
            reward = (1 + cos) / 2 * jnp.cos(jnp.clip(x / 2.4, -1, 1) * np.float32(np.pi / 2))
            return (x + 0.02 * speed, speed, angle + 0.02 * spin, spin), reward

        start = 0.2 * jax.random.normal(key, (4,), jnp.float32) + np.float32([0, 0, np.pi, 0])
        return 1 - lax.scan(step, tuple(start), length=200)[1].mean()

    return _episodic(layers(5, 32, 1), episode, True)


def _in_gymnax(name: str, hidden: tuple[int, ...], steps: int, best: float, noisy: Any) -> Task:
    """The loss is how far the mean reward of a step stays below the `best` there can be."""
    import gymnax

    world, rules = gymnax.make(name)
    is_discrete = hasattr(world.action_space(rules), "n")
    weights = layers(world.observation_space(rules).shape[0], *hidden, world.num_actions)

    def episode(weights: Any, key: Any) -> Any:
        def step(carry: Any, _: None) -> tuple[Any, Any]:
            seen, state, going = carry
            output = forward(weights, seen)
            action = jnp.argmax(output) if is_discrete else 2 * jnp.tanh(output)
            seen, state, reward, done, *_ = world.step_env(key, state, action, rules)
            return (seen, state, going & ~done), reward * going

        start = *world.reset_env(key, rules), jnp.bool_(True)
        return best - lax.scan(step, start, length=steps)[1].mean()

    return _episodic(weights, episode, noisy)


def regression() -> Task:
    random = np.random.default_rng(1)
    x = np.float32(random.normal(size=(4096, 10)))
    y = np.sin(2 * x[:, 0]) + 0.7 * x[:, 1] * x[:, 2] + 0.6 * x[:, 3] + 0.4 * np.abs(x[:, 4])

    def error(weights: Any, x: Any, y: Any) -> Any:
        return jnp.mean((forward(weights, x)[:, 0] - y) ** 2)

    return _supervised(layers(10, 64, 64, 1), error, x, y, 32)


def _cross_entropy(outputs: Any, y: Any) -> Any:
    return -jnp.mean(jnp.sum(jax.nn.log_softmax(outputs) * y, axis=1))


def _mistakes(outputs: Any, y: Any) -> Any:
    return jnp.mean(outputs.argmax(axis=1) != y.argmax(axis=1))


def _digits(weights: Any, model: Any, measure: Any, batch: int) -> Task:
    """The handwritten digits of Alpaydin and Kaynak, as scikit-learn has them."""
    from sklearn.datasets import load_digits

    x, y = load_digits(return_X_y=True)
    data = np.float32(x / 16), np.eye(10, dtype=np.float32)[y]
    return _supervised(weights, lambda w, x, y: measure(model(w, x), y), *data, batch)


def _rectified(weights: Any, x: Any) -> Any:
    return forward(weights, x, jax.nn.relu)


def attention() -> Task:
    """One layer of attention over the rows of a digit."""

    def model(weights: Any, x: Any) -> Any:
        rows = forward(weights["embed"], x.reshape(-1, 8, 8)) + weights["places"]
        queries, keys, values = jnp.split(forward(weights["mix"], rows), 3, axis=-1)
        rows += jax.nn.softmax(queries @ keys.swapaxes(1, 2) / 12**0.5) @ values
        return forward(weights["output"], jnp.tanh(rows).reshape(len(x), -1))

    weights = {"embed": layers(8, 12), "mix": layers(12, 36), "output": layers(96, 10)}
    return _digits(weights | {"places": np.zeros((8, 12), np.float32)}, model, _cross_entropy, 16)


def deep_regression() -> Task:
    """Friedman's first function, standardised, by four hidden layers."""
    x = np.float32(np.random.default_rng(4).random((4096, 10)))
    y = (
        10 * np.sin(np.pi * x[:, 0] * x[:, 1])
        + 20 * (x[:, 2] - 0.5) ** 2
        + 10 * x[:, 3]
        + 5 * x[:, 4]
    )

    def error(weights: Any, x: Any, y: Any) -> Any:
        return jnp.mean((forward(weights, x, jax.nn.silu)[:, 0] - y) ** 2)

    data = (x - 0.5) * np.float32(12**0.5), (y - y.mean()) / y.std()
    return _supervised(layers(10, 80, 80, 80, 80, 1), error, *data, 16)


def _without_noise(weights: Any, loss: Callable[[Any], Any]) -> Task:
    return Task(weights, loss, loss, False)


def spirals() -> Task:
    turn = np.linspace(0.5, 9, 48)
    arm = np.stack([turn * np.cos(turn), turn * np.sin(turn)], axis=1) / 4.5
    x, side = np.float32(np.vstack([arm, -arm])), np.float32(np.repeat([1, -1], 48))
    return _without_noise(
        layers(2, 16, 16, 1), lambda w: jnp.mean(jax.nn.softplus(-side * forward(w, x)[:, 0]))
    )


def autoencoder() -> Task:
    random = np.random.default_rng(2)
    x = np.float32(np.tanh(random.normal(size=(48, 4)) @ random.normal(size=(4, 24))))
    return _without_noise(layers(24, 32, 6, 32, 24), lambda w: jnp.mean((forward(w, x) - x) ** 2))


def recurrent() -> Task:
    """A recurrent network is to recall the inputs of two and of four steps before."""
    x = np.float32(np.random.default_rng(3).normal(size=(2048, 12, 1)))
    y = (x[:, 2:-2] + x[:, :-4])[..., 0]

    def error(weights: Any, x: Any, y: Any) -> Any:
        def step(memory: Any, inputs: Any) -> tuple[Any, Any]:
            memory = jnp.tanh(forward(weights["cell"], jnp.hstack([memory, inputs])))
            return memory, forward(weights["output"], memory)[:, 0]

        outputs = lax.scan(step, jnp.zeros((len(x), 24), jnp.float32), x.swapaxes(0, 1))[1]
        return jnp.mean((outputs[4:].T - y) ** 2)

    return _supervised({"cell": layers(25, 24), "output": layers(24, 1)}, error, x, y, 16)


TUNED: dict[str, Callable[[], Task]] = {
    "swing-up": swing_up,
    "spirals": spirals,
    "pendulum": lambda: _in_gymnax("Pendulum-v1", (16, 16), 200, 0, True),
    "recurrent": recurrent,
    "regression": regression,
    "wide-digits": lambda: _digits(layers(64, 256, 120, 10), _rectified, _cross_entropy, 32),
}
HELD_OUT: dict[str, Callable[[], Task]] = {
    "mountain-car": lambda: _in_gymnax("MountainCar-v0", (64,), 200, 0, "shared"),
    "reacher": lambda: _in_gymnax("Reacher-misc", (24, 16), 100, 1, True),
    "mistakes": lambda: _digits(layers(64, 16, 10), _rectified, _mistakes, 64),
    "attention": attention,
    "autoencoder": autoencoder,
    "deep-regression": deep_regression,
}
