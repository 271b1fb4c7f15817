"""Gives a package index a README that it can show. All other metadata is in pyproject.toml."""

import re
from pathlib import Path

from setuptools import setup

# An index holds no file but the README, so pictures and links to other files would be broken.
PICTURE = r"!\[[^\]]*\]\([^)]*\)\n*"
LINK_TO_A_FILE = r"\[([^\]]*)\]\((?!https?:)[^)]*\)"
MANUAL = "## Manual\n\n"
WHERE_IT_IS = "The source distribution holds the manual in `docs/`, and `examples/`.\n"

readme = Path(__file__).with_name("README.md").read_text(encoding="utf-8")
readme = re.sub(LINK_TO_A_FILE, r"\1", re.sub(PICTURE, "", readme))
setup(
    long_description=readme.replace(MANUAL, MANUAL + WHERE_IT_IS),
    long_description_content_type="text/markdown",
)
