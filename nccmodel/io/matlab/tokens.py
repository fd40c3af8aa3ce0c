"""MATLAB text without its comments, read token by token, with the line of each."""

from __future__ import annotations

import re
from typing import NamedTuple

CONTINUED = "\v"  # stands for "..." and its line break: a space to the grammar, a line to the count
MAX_STEPS = 500_000  # a step reads a token. Tables of bare numbers take none, and a bus's name takes three
_QUOTED = r"""'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+\""""
# A quote straight after a value transposes it. Any other opens a text, in which % is no comment.
_CODE = re.compile(rf"""(?:[^'"%#.]+|\.(?!\.\.)|(?<=[\w)\]}}.'])'|{_QUOTED})*+""")
_TOKEN = re.compile(
    rf"""(?P<space>[ \t{CONTINUED}]*)(?:
        (?P<number>(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<name>[A-Za-z]\w*)
      | (?<![\w)\]}}.'])(?P<text>{_QUOTED})
      | (?P<sign>\.[*/^]|[=~<>]=|.)
      | (?P<finish>\Z))""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)


class NotUnderstood(Exception):
    """`line` counts from 1."""

    def __init__(self, reason: str, line: int) -> None:
        super().__init__(reason)
        self.line = line


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int
    after_space: bool

    def __str__(self) -> str:
        if self.kind == "finish":
            return "the end of the file"
        return "the end of the line" if self.text == "\n" else repr(self.text[:40])


def without_comments(lines: list[str]) -> str:
    kept: list[str] = []
    open_blocks: list[int] = []
    for number, line in enumerate(lines, 1):
        bare = line.strip()
        if bare in ("%{", "#{"):
            open_blocks.append(number)
        if open_blocks or bare[:1] in ("%", "#"):
            kept.append(CONTINUED if kept and kept[-1].endswith(CONTINUED) else "\n")
            if open_blocks and bare in ("%}", "#}"):
                open_blocks.pop()
            continue
        code = line.partition("%")[0]
        if "'" in code or '"' in code or "#" in code or "..." in code:
            code = _CODE.match(line)[0]  # type: ignore[index]
            if line.startswith(("'", '"'), len(code)):
                raise NotUnderstood("a quote is not closed", number)
        ending = CONTINUED if line.startswith("...", len(code)) else "\n"
        kept.append(code.replace(CONTINUED, " ") + ending)
    if open_blocks:
        raise NotUnderstood("this block comment has no %} to close it", open_blocks[0])
    return "".join(kept)


class Tokens:
    """`next` is the token that `take` will return."""

    def __init__(self, lines: list[str]) -> None:
        self.code = without_comments(lines)
        self._steps = 0
        self.move_to(0)

    def count_steps(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise self.refusal(f"the file is over the limit of {MAX_STEPS:,} words outside plain tables")

    def at(self, position: int) -> Token:
        match = _TOKEN.match(self.code, position)
        assert match and match.lastgroup
        kind = match.lastgroup
        return Token(kind, match[kind], match.start(kind), match.end(), bool(match["space"]))

    def move_to(self, position: int) -> None:
        self.next = self.at(position)

    def take(self) -> Token:
        token = self.next
        self.count_steps(1)
        self.move_to(token.end)
        return token

    def accept(self, *texts: str) -> bool:
        """Take the next token if it is one of these."""
        return self.next.text in texts and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.refusal(f"expected {text!r}, not {self.next}")

    def name(self) -> str:
        if self.next.kind != "name":
            raise self.refusal(f"expected a name, not {self.next}")
        return self.take().text

    def refusal(self, reason: str, token: Token | None = None) -> NotUnderstood:
        position = (token or self.next).start
        breaks = self.code.count("\n", 0, position) + self.code.count(CONTINUED, 0, position)
        return NotUnderstood(reason, breaks + 1)
