"""Reading the manual's pages, and comparing the output that they show with what is printed.

A page's fenced blocks are marked with their kind:

sh      commands that the tests run, one to a line, and that need only those before them
bash    commands that need more, such as a radio or a display, or that never end
python  code that the tests run
output  what the block before it prints, with "..." in place of anything that is left out

A fit in a room ends up to 2 % of a deviation apart on two processors. So a page rounds any result
whose printed digits are finer than that.
"""

import re

from support import ROOT

DOCS = ROOT / "docs"
TUTORIALS = sorted(DOCS.glob("tutorials/*.md"))
_TOKEN = re.compile(r"\.\.\.|-?\d+(?:\.\d+)?|\w+|\S|\n")


def blocks(page):
    """The kind and the text of each fenced block."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def fenced(page, kind):
    return [text for own, text in blocks(page) if own == kind]


def command_lines(text):
    return [line for line in text.replace("\\\n", "").splitlines() if line.strip()]


def served(name, command):
    """The arguments of a tutorial's command that serves the page, up to --web, which is last."""
    lines = command_lines("".join(fenced(DOCS / "tutorials" / f"{name}.md", "bash")))
    [line] = (line for line in lines if line.startswith(f"./run {command} "))
    return line.partition(" --web")[0].split()[1:]


def _alike(shown, printed):
    """A last digit depends on the processor: by two in a decimal, and by one in a count over 9."""
    try:
        difference = abs(float(shown) - float(printed))
    except ValueError:
        return shown == printed
    if decimals := len(shown.partition(".")[2]):
        return difference < 2.5 * 10**-decimals
    return shown == printed or difference <= (abs(float(shown)) > 9)


def _tokens(text):
    return _TOKEN.findall(re.sub(r"\s*\n", "\n", text.strip()))


def missing(shown, printed):
    """The first stretch of the shown output that is not in its place in the printed one, or ""."""
    left, pieces = _tokens(printed), shown.split("...")
    for index, piece in enumerate(pieces):
        wanted = _tokens(piece)
        starts = range(len(left) - len(wanted) + 1)
        if index == len(pieces) - 1:
            starts = starts[-1:]
        found = (at for at in starts if all(map(_alike, wanted, left[at : at + len(wanted)])))
        if (at := next(found, None)) is None or (at and not index):
            return piece
        left = left[at + len(wanted) :]
    return ""
