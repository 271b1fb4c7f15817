"""Draw docs/images/model.png: one step of the farm, with the manual's words on it."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch

from farmenv._plumbing.figures import BLUE, FAINT, GREEN, GREY, INK, ORANGE, RED

#: The heights of the agent, of the jobs' path, and of those that leave it.
ABOVE, PATH, BELOW = 4.3, 2.4, 0.95

figure = Figure(figsize=(11, 5), dpi=110)
panel = figure.add_axes((0, 0, 1, 1), xlim=(0, 11), ylim=(0, 5))
panel.set_axis_off()


def label(x, y, term, meaning="", colour=INK):
    panel.text(x, y, term, color=colour, size=13, weight="bold", ha="center", va="bottom")
    panel.text(x, y - 0.05, meaning, color=INK, size=11, ha="center", va="top")


def box(x, y, width, height, colour, words=""):
    corner = x - width / 2, y - height / 2
    panel.add_patch(FancyBboxPatch(corner, width, height, "round,pad=0.05", fc=colour, ec="none"))
    panel.text(x, y, words, color=INK, size=11.5, ha="center", va="center")


def arrow(start, end, colour=GREY, path="arc3"):
    style = {"arrowstyle": "-|>", "color": colour, "lw": 1.8, "connectionstyle": path}
    panel.annotate("", end, start, arrowprops=style)


def draw_arrivals():
    for x in (0.4, 1.3, 1.75):
        panel.add_patch(Circle((x, PATH), 0.15, color=INK))
    label(1.15, PATH + 0.3, "jobs arrive")
    label(1.15, PATH - 0.85, "valuation", "the most that a job\nwould pay; never shown")
    arrow((2.0, PATH), (2.65, PATH))


def draw_questions():
    box(3.4, PATH, 1.3, 0.8, FAINT, "Is a server\nfree?")
    box(5.6, PATH, 1.7, 0.8, FAINT, "Is valuation\n≥ price?")
    for start, end in ((4.1, 4.7), (6.5, 7.75)):
        arrow((start, PATH), (end, PATH), GREEN)
        panel.text(start + 0.1, PATH + 0.12, "yes", color=GREEN, size=11)
    for x, term, colour in ((3.4, "blocked", RED), (5.6, "declined", GREY)):
        arrow((x, PATH - 0.45), (x, BELOW + 0.3), colour)
        panel.text(x + 0.1, PATH - 0.8, "no", color=colour, size=11)
        label(x, BELOW, term, "reward 0", colour)


def draw_servers():
    for number in range(5):
        box(8.15 + 0.58 * number, PATH, 0.4, 0.4, BLUE if number < 3 else FAINT)
    panel.text(9.3, PATH - 0.6, "K servers; here 3 of 5 are busy", color=INK, size=11, ha="center")
    meaning = "reward = price; the job holds\nits server for its duration"
    label(9.3, BELOW, "accepted", meaning, GREEN)


def draw_agent():
    box(5.6, ABOVE, 1.7, 0.6, "#fbe6d0", "the agent's policy")
    arrow((5.6, ABOVE - 0.35), (5.6, PATH + 0.47), ORANGE)
    label(4.9, 3.4, "action", "a price", ORANGE)
    arrow((9.3, PATH + 0.35), (6.55, ABOVE), BLUE, "angle,angleA=90,angleB=0,rad=12")
    label(8.0, 3.85, "observation", "the busy count", BLUE)
    label(1.75, ABOVE, "revenue rate", "reward per unit of time;\nθ* is the best possible")


if __name__ == "__main__":
    for draw in (draw_arrivals, draw_questions, draw_servers, draw_agent):
        draw()
    figure.savefig(Path(__file__).parents[1] / "images" / "model.png")
