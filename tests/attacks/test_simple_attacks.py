"""Attacks as plain functions of an observation, with no study around them."""

import pickle

import numpy as np
import pytest

import phylink
from benchmarks.surveys import SyntheticSurvey
from phylink.attacks.builtin.blind import blind_guess
from phylink.attacks.builtin.fixed_norm import FixedNorm
from phylink.attacks.builtin.line_of_sight import AtFixedStrength
from phylink.attacks.builtin.mmse import mmse_guess
from phylink.attacks.guesses import Earlier, OneOf, PartOfZ
from phylink.attacks.observation import aim
from phylink.attacks.search.family import Basis, Family, Shape, Tuned
from phylink.attacks.several_tries import best_cover
from phylink.attacks.user_attacks import checked_attack
from phylink.theory.episodes import EveView
from phylink.theory.gaussian.model import GaussianModel
from phylink.theory.impaired.alignment import Alignment
from phylink.theory.linalg import complex_normal
from tests.helpers import assert_covariance, ofdm, tolerate_warnings

COV = ofdm(3)


def test_the_mmse_guess_predicts_y_from_the_best_guess_of_x():
    x_from_z = COV.block("x", "z") @ np.linalg.inv(COV.block("z", "z"))
    expected = COV.block("y", "x") @ np.linalg.solve(COV.block("x", "x"), x_from_z)
    assert mmse_guess(COV, None).gain == pytest.approx(expected)


def test_a_blind_guess_leaves_room_for_bobs_noise(rng):
    floor = 0.05 * np.eye(3)
    assert_covariance(blind_guess(COV, floor)(np.ones((20_000, 6)), rng), COV.block("y", "y") - floor)


def test_a_fixed_norm_keeps_the_direction_and_the_mean_power(rng):
    cov = phylink.identity_model(4, 0.5)
    linear, z = phylink.GaussianAttack(0.7 * np.eye(4), np.zeros((4, 4))), complex_normal(rng, 50, 4)
    whole = z / np.linalg.norm(z, axis=1, keepdims=True) * 0.7 * np.sqrt(4)
    assert FixedNorm(cov, linear, 1.5)(z, rng) == pytest.approx(1.5 * whole)
    assert FixedNorm(cov, linear, 1.0, by_entry=True)(z, rng) == pytest.approx(0.7 * z / np.abs(z))


def test_a_line_of_sight_takes_its_phase_from_the_guess_and_leaves_the_rest(rng):
    attack = AtFixedStrength(lambda z, rng: z, lambda z, rng: 1j * z, np.array([1.0, 0]), 2.0)
    assert attack(np.array([[0.5, 3.0 + 0j]]), rng) == pytest.approx(np.array([[2j, 3]]))


def test_a_recent_packet_is_looked_up_by_its_label_and_not_in_z(rng):
    recent = Earlier(np.arange(100.0)[:, None], delay=10)
    seen = EveView(np.full((3, 2), 70.0), labels=(np.array([5, 40, 99]),))
    assert aim(recent, seen, rng).ravel() == pytest.approx([0, 30, 89])


def test_a_family_turns_its_guesses_to_the_first(rng):
    turning = Alignment(np.arange(2), np.zeros(1, int), frozenset({"phase"}), np.ones(2, bool))
    family = Family([PartOfZ(np.arange(2)), OneOf(np.array([[1.0, 1.0]]))], alignment=turning)
    mix = Tuned(family, np.array([*Shape(log_scale=np.log(2)), 0.25, 0.75]))
    assert mix(np.array([[3j, 1j]]), rng) == pytest.approx(np.array([[3j, 2j]]))


@pytest.mark.parametrize(
    ("shape", "amplitudes"),
    [
        (Shape(lift=0.5), [np.sqrt(1 + 1), np.sqrt(16 + 3)]),
        (Shape(log_contrast=np.log(3)), [2 / 8, 2 * 8]),
        (Shape(level=-1), np.array([1, 4]) * np.sqrt(9 / 8.5)),
    ],
)
def test_a_shape_changes_the_amplitudes_alone(shape, amplitudes, rng):
    basis = Basis(None, powers=np.array([9.0, 9.0]), missing=np.array([2.0, 6.0]))
    attack = Tuned(Family([PartOfZ(np.arange(2))], basis=basis), np.array([*shape, 1.0]))
    assert attack(np.array([[1j, -4]]), rng)[0] == pytest.approx(np.multiply(amplitudes, [1j, -1]))


def test_joint_tries_cover_more_than_the_best_single_ones():
    passes = np.repeat([[1, 1, 1, 0, 0], [1, 1, 0, 0, 0], [0, 0, 0, 1, 1]], 100, axis=1).astype(bool)
    assert sorted(best_cover(passes, [0, 1])) == [0, 2]


def test_a_users_attack_gets_a_copy_of_z_alone(rng):
    def vandal(z, rng):
        z[:] = 0
        return z[:, :3]

    seen = EveView(np.ones((4, 6), complex), labels=(np.arange(4),))
    assert not aim(checked_attack("vandal", vandal, GaussianModel(COV)), seen, rng).any()
    assert seen.z.all()
    with pytest.raises(phylink.PhylinkError, match=r"finite targets of shape \(4, 3\)"):
        aim(checked_attack("wide", lambda z, rng: z, GaussianModel(COV)), seen, rng)


@tolerate_warnings
def test_an_attack_that_looks_up_packets_can_be_used_again(rng):
    data = phylink.load_data(SyntheticSurvey().arrays(5, 10, 3, rng))
    first = phylink.audit("distance", data, alpha=0.2, attacks=["mean"])
    forge, frames = first.worst.forge, first.worst.forge.frames(30)
    for attack in (forge, forge.strategy, pickle.loads(pickle.dumps(forge))):
        assert attack(frames.z, rng) == pytest.approx(frames.v)
    with pytest.raises(phylink.PhylinkError, match=r"take its z from forge\.frames"):
        forge(frames.z[:, : first.m])
    assert phylink.audit("distance", data, alpha=0.2, attacks={"again": forge}).worst.beta == first.worst.beta
