import numpy as np
from scipy.optimize import minimize
from scipy.special import huber

from lagwise.models.partially_linear import PartiallyLinearSVM

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 3)) * [1, 5, 0.1] + [0, 10, 3]
Y = np.sin(X[:, 0]) + 0.1 * np.abs(X[:, 1] - 10) + RANDOM.normal(0, 0.05, 120)
WEIGHTS = RANDOM.uniform(0.05, 0.5, (4, 3))


def obvious_kernel(left):
    def terms(rows):
        x = (rows - X.mean(axis=0)) / X.std(axis=0)
        knots = (np.quantile(X[:, 1], [0.45, 0.8]) - X[:, 1].mean()) / X[:, 1].std()
        return [(row, np.r_[row, np.maximum(row[1] - knots, 0)]) for row in x]

    linear = np.r_[WEIGHTS[1], WEIGHTS[2:, 1]]
    return np.array(
        [
            [np.exp(-WEIGHTS[0] @ (x - u) ** 2) + linear @ (z * v) for u, v in terms(X)]
            for x, z in terms(left)
        ]
    )


def fit(y, **options):
    return PartiallyLinearSVM(C=20, bends=[1], weights=WEIGHTS, **options).fit(X, y)


def test_least_squares_against_the_bordered_system():
    ridge = np.diag(2 ** np.linspace(1, -1, 120) / 20)
    system = np.block(
        [[np.zeros((1, 1)), np.ones((1, 120))], [np.ones((120, 1)), obvious_kernel(X) + ridge]]
    )
    intercept, *dual = np.linalg.solve(system, np.r_[0, Y])
    new = X[:10] + 0.1
    expected = obvious_kernel(new) @ dual + intercept
    np.testing.assert_allclose(fit(Y, huber=None, recency=2).predict(new), expected, atol=2e-4)


def test_the_fit_comes_near_a_general_optimiser_of_hubers_loss():
    y = Y + 0.5 * (np.arange(120) % 20 == 0)
    plain = fit(y, huber=None).predict(X)
    limit = 2 * np.median(np.abs(y - plain))
    values, vectors = np.linalg.eigh(obvious_kernel(X))
    features = vectors[:, -50:] * np.sqrt(values[-50:])

    def cost(w):
        return 0.5 * w[1:] @ w[1:] + 20 * huber(limit, y - features @ w[1:] - w[0]).sum()

    best = minimize(cost, np.zeros(51)).x
    expected = features @ best[1:] + best[0]
    distance = np.abs(fit(y, huber=2).predict(X) - expected).mean()
    assert distance < 0.3 * np.abs(plain - expected).mean()


def test_a_large_cost_falls_back_to_double_precision():
    model = PartiallyLinearSVM(C=1e9, gamma=2, huber=None).fit(X, Y)
    np.testing.assert_allclose(model.predict(X), Y, atol=0.02)


def test_arrays_give_the_same_model():
    model = fit(Y)
    again = PartiallyLinearSVM.from_arrays(*model.to_arrays())
    np.testing.assert_array_equal(again.predict(X), model.predict(X))
