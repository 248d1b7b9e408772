import numpy as np

from bathyscope.simulation.train_covariance import sample_covariance, train
from bathyscope.tracking.covariance_network import load_network


def test_the_shipped_network_predicts_the_estimators_scatter():
    motion = np.array([0.02, -0.03, 0.1, 0.05, 0.11, -0.02])
    truth = sample_covariance(motion, 1500, np.random.default_rng(5))
    ratios = np.diag(load_network().covariance(motion)) / np.diag(truth)
    assert np.allclose(ratios[[0, 1, 3, 4]], 1, atol=0.25)
    assert np.allclose(ratios[[2, 5]], 1, atol=0.45)  # about and along the axis, where they are ten times smaller


def test_a_trained_network_is_saved_and_read_again(tmp_path):
    network, _ = train(levels=2, trials=8)
    network.save(tmp_path / "network.json")
    motion = np.full(6, 0.15)
    assert np.allclose(
        load_network(tmp_path / "network.json").covariance(motion), network.covariance(motion), atol=1e-2
    )
    assert np.linalg.eigvalsh(network.covariance(motion)).min() > 0
