"""Draw docs/images/farm.gif: real steps of the scenario `paper`, at its optimal prices."""

from collections import deque
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch
from PIL import Image

from farmenv._plumbing.figures import BLUE, FAINT, GREEN, GREY, INK, ORANGE, RED
from farmenv.baselines import as_policy, solve

ARRIVALS, SEED = 12, 0
OPTIMUM = solve("paper")
SERVERS = len(OPTIMUM.prices)
#: Where a job enters, hears its price, and leaves if it does not join.
ENTRANCE, GATE, EXIT = np.array([0.4, 1.75]), np.array([1.7, 1.75]), np.array([1.7, 0.95])


def arrivals():
    """The `info` of the first few consecutive steps in which the farm fills up."""
    env = gym.make("farmenv/ServerFarm-v0", scenario="paper", horizon=None)
    policy = as_policy(env, OPTIMUM.prices)
    busy, _ = env.reset(seed=SEED)
    steps = deque(maxlen=ARRIVALS)
    while len(steps) < ARRIVALS or not fills_up(steps):
        busy, *_, info = env.step(policy(busy))
        steps.append(info)
    return steps


def fills_up(steps):
    return steps[0]["busy"] <= 1 and sum(step["blocked"] for step in steps) == 1


def server_at(number):
    return np.array([3.0 + 0.8 * number, 1.75])


def draw_farm(panel, busy, job, colour, words):
    panel.set(xlim=(0, 6.9), ylim=(0, 3.2), aspect="equal")
    panel.set_axis_off()
    for number in range(SERVERS):
        corner, fill = server_at(number) - 0.26, BLUE if number < busy else FAINT
        panel.add_patch(FancyBboxPatch(corner, 0.52, 0.52, "round,pad=0.06", fc=fill, ec="none"))
    panel.add_patch(Circle(job, 0.19, color=colour))
    panel.text(0.2, 2.6, words, color=colour, size=14, weight="bold")
    panel.text(4.6, 1.05, f"{busy} of {SERVERS} servers busy", color=GREY, size=11, ha="center")
    earned = f"No prices earn more than these: θ* = {OPTIMUM.revenue_rate:.2f} per unit of time."
    panel.text(0.2, 0.25, earned, color=INK, size=11)


def draw_prices(panel, busy):
    colours = [ORANGE if count == busy else FAINT for count in range(SERVERS)]
    panel.bar_label(panel.bar(range(SERVERS), OPTIMUM.prices, color=colours), fmt="%.2f", color=INK)
    panel.set(xticks=range(SERVERS), yticks=[], ylim=(0, 2.1))
    panel.set_title("optimal prices", color=INK, size=12)
    panel.set_xlabel("busy servers", color=GREY, size=11)
    panel.tick_params(length=0, colors=GREY)
    panel.spines[:].set_visible(False)


def frame(step, busy, job, colour, words):
    figure = Figure(figsize=(8, 2.5), dpi=100)
    draw_farm(figure.add_axes((0, 0, 0.66, 1)), busy, job, colour, words)
    draw_prices(figure.add_axes((0.68, 0.2, 0.3, 0.64)), step["busy"])
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def fate(step):
    """Where the job goes, its colour, and what is said of it."""
    if step["blocked"]:
        return EXIT, RED, "no server is free"
    if step["accepted"]:
        return server_at(step["busy"]), GREEN, f"it pays {step['price']:.2f} and joins"
    return EXIT, GREY, f"it would not pay {step['price']:.2f}"


def frames_of(step):
    """Each picture of one arrival, with the milliseconds that it stays."""
    busy, (goal, colour, words) = step["busy"], fate(step)
    for job in np.linspace(ENTRANCE, GATE, 5):
        yield frame(step, busy, job, INK, "a job arrives"), 70
    if not step["blocked"]:
        yield frame(step, busy, GATE, ORANGE, f"the price is {step['price']:.2f}"), 650
    for job in np.linspace(GATE, goal, 5)[1:-1]:
        yield frame(step, busy, job, colour, words), 60
    yield frame(step, busy + step["accepted"], goal, colour, words), 650


if __name__ == "__main__":
    frames, times = zip(*(each for step in arrivals() for each in frames_of(step)), strict=True)
    # With one palette for all frames, the file holds only what changes between them.
    all_frames = Image.fromarray(np.vstack(frames))
    palette = all_frames.quantize(48, Image.Quantize.MAXCOVERAGE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    path = Path(__file__).parents[1] / "images" / "farm.gif"
    first.save(path, save_all=True, append_images=rest, duration=times, loop=0, optimize=True)
