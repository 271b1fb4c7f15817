import gymnasium as gym
import numpy as np
import pytest

from farmenv import Scenario
from support import IDS, PAPER, constant

TWO = Scenario(2, constant(0.5), constant(10), constant(1))


def test_text_shows_servers_price_fate_and_revenue_against_the_optimum():
    env = gym.make(IDS[0], scenario=TWO, render_mode="ansi", optimum=2.0)
    env.reset(seed=0)
    frames = []
    for price in (1.0, 1.05, 0.5, 0.5):
        env.step(price)
        frames.append(env.render())
    assert frames[0].splitlines() == [
        "[#.] 1 of 2 servers busy",
        "arrival 1: price 1, accepted",
        "revenue rate 2, 100% of the optimum 2",
    ]
    fates = [frame.splitlines()[1].split()[-1] for frame in frames]
    assert fates == ["accepted", "declined", "accepted", "blocked"]


@pytest.mark.parametrize("servers", [5, 1000, 50_000])
def test_the_image_fills_the_share_of_servers_that_is_busy(servers):
    env = gym.make(IDS[0], scenario=PAPER.replace(servers=servers), render_mode="rgb_array")
    env.reset(seed=0, options={"busy": servers * 2 // 5})
    frame = env.render()
    busy, free = ((frame[50:255] == c).all(axis=2).sum() for c in [(59, 111, 182), (221, 226, 234)])
    assert (frame.shape, frame.dtype) == ((400, 640, 3), np.uint8)
    assert busy / (busy + free) == pytest.approx(0.4)


def test_without_a_screen_the_human_mode_prints(capsys):
    env = gym.make(IDS[0], scenario=TWO, render_mode="human")
    env.reset(seed=0)
    env.step(1.0)
    env.close()
    assert "price 1, accepted" in capsys.readouterr().out


def test_a_vector_environment_renders_each_farm_as_a_single_one_would():
    envs = gym.make_vec(IDS[0], 2, render_mode="rgb_array")
    env = gym.make(IDS[0], render_mode="rgb_array")
    envs.reset(seed=0), env.reset(seed=1)
    envs.step([2.0, 0.1]), env.step(0.1)
    assert np.array_equal(envs.render()[1], env.render())


def test_record_video_writes_every_frame(tmp_path):
    from moviepy import VideoFileClip

    env = gym.make(IDS[0], horizon=19, render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(19):
        env.step(1.0)
    env.close()
    with VideoFileClip(next((tmp_path / "videos").glob("*.mp4"))) as clip:
        assert (clip.n_frames, list(clip.size)) == (20, [640, 400])
