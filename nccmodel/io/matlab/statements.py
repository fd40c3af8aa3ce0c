"""The struct that a case file returns. Each statement is understood, or refused with its line."""

from __future__ import annotations

import codecs
from collections import defaultdict
from pathlib import Path

import numpy as np

from nccmodel.errors import InputError
from nccmodel.io.matlab.columns import INDEX_FUNCTIONS
from nccmodel.io.matlab.expressions import Expressions, Value
from nccmodel.io.matlab.tokens import NotUnderstood, Token, Tokens

MAX_BYTES = 64 * 2**20  # a case of 100,000 buses takes about half of this
MAX_LINES = 1_000_000
_SEPARATORS = (";", ",", "\n")
_TOO_LARGE = "reduce the case, or pass it as a dict"
_BLOCK_WORDS = ("if", "else", "elseif", "for", "parfor", "while", "switch", "try", "function", "do")


def read_struct(path: Path) -> dict[str, Value]:
    """The struct's fields by name. A field of a field has a dotted name."""
    text = _text(path).replace("\r\n", "\n").replace("\r", "\n")
    if max(text.count("\n"), text.count(";")) > MAX_LINES:
        raise InputError(f"{path.name} is over the limit of {MAX_LINES:,} lines or rows; {_TOO_LARGE}")
    lines = text.split("\n")
    try:
        return _CaseFile(Tokens(lines)).read()
    except NotUnderstood as error:
        quoted = " ".join(lines[min(error.line, len(lines)) - 1].strip()[:1000].split())[:70]
        raise InputError(
            f"{path.name}, line {error.line}: {error}, in {quoted!r}; correct it, "
            "or load the case in MATPOWER and write it out as plain data with savecase"
        ) from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); give the path of a .m file") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path.name} is over the limit of {MAX_BYTES // 2**20} MiB; {_TOO_LARGE}")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")  # only comments need more
    if "\0" in text:
        raise InputError(f"{path.name} is not text; save the case as a .m file with MATPOWER's savecase")
    return text


class _CaseFile:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Value] = {}
        self.fields: dict[str, set[str]] = defaultdict(set)  # the variables within each struct
        self.expressions = Expressions(tokens, self.variables)

    def read(self) -> dict[str, Value]:
        tokens = self.tokens
        self._skip_separators()
        prefix = f"{self._output() if tokens.accept('function') else 'mpc'}."
        try:
            self._statements()
        except RecursionError:
            raise tokens.refusal("this is nested too deeply") from None
        while tokens.accept("return", "end", "endfunction"):
            self._skip_separators()
        if tokens.next.kind != "finish":
            raise tokens.refusal("this comes after the end of the case")
        return {
            name.removeprefix(prefix): value
            for name, value in self.variables.items()
            if name.startswith(prefix)
        }

    def _output(self) -> str:
        """The name of the struct, from the rest of "function mpc = name"."""
        tokens = self.tokens
        outputs = self._names() if tokens.accept("[") else [tokens.name()]
        if len(outputs) != 1:
            raise tokens.refusal("this returns several tables, as version 1 of the format did")
        tokens.expect("=")
        while tokens.next.text not in ("(", "", *_SEPARATORS):  # the name, which MATLAB ignores too
            tokens.take()
        self._no_arguments()
        self._end_of_statement()
        return outputs[0]

    def _statements(self) -> None:
        tokens = self.tokens
        while tokens.next.kind != "finish" and tokens.next.text not in ("return", "end", "endfunction"):
            first = tokens.next
            if tokens.accept("define_constants"):
                for numbers in INDEX_FUNCTIONS.values():
                    self._define(list(numbers), list(numbers.values()))
            elif tokens.accept("["):
                self._column_names()
            elif tokens.accept("if"):
                self._switched_block(first)
            else:
                self._assignment()
            self._end_of_statement()

    def _assignment(self) -> None:
        tokens, expressions = self.tokens, self.expressions
        first, name = tokens.next, expressions.dotted_name()
        if name in _BLOCK_WORDS or tokens.next.text not in ("=", "("):
            raise tokens.refusal("this is MATLAB code other than an assignment, and no code is run", first)
        if tokens.accept("="):
            self._set(name, expressions.value())
            return
        table, cells = expressions.cells(name)
        tokens.expect("=")
        new, shape = expressions.matrix(expressions.value()), (cells[0].size, cells[1].size)
        if new.size != 1 and new.shape != shape and not (1 in shape and new.shape == shape[::-1]):
            sizes = f"{new.shape[0]} x {new.shape[1]} numbers do not fit {shape[0]} x {shape[1]} cells"
            raise tokens.refusal(sizes, first)
        if name not in expressions.unshared:
            expressions.count_cells(table.size)
            self.variables[name] = table = table.copy()
            expressions.unshared.add(name)
        table[cells] = new if new.size == 1 else new.reshape(shape)

    def _set(self, name: str, value: Value) -> None:
        for field in self.fields.pop(name, ()):
            self.variables.pop(field, None)
        struct = name
        while struct := struct.rpartition(".")[0]:
            self.fields[struct].add(name)
        self.variables[name] = value
        self.expressions.unshared.discard(name)

    def _column_names(self) -> None:
        """The rest of "[PQ, PV, ...] = idx_bus", which assigns by position."""
        names = self._names()
        self.tokens.expect("=")
        function = self.tokens.take()
        if function.text not in INDEX_FUNCTIONS:
            raise self.tokens.refusal(f"{function} is not defined here, and no code is run", function)
        numbers = list(INDEX_FUNCTIONS[function.text].values())
        if len(names) > len(numbers):
            raise self.tokens.refusal(f"{function} has only {len(numbers)} outputs", function)
        self._no_arguments()
        self._define(names, numbers)

    def _switched_block(self, start: Token) -> None:
        """The rest of "if switch ... end", with which a case offers a variant of itself."""
        tokens = self.tokens
        switch = self.expressions.matrix(self.expressions.value())
        if switch.size != 1 or np.isnan(switch).any():
            raise tokens.refusal("this condition is not a single number", start)
        self._end_of_statement()
        if switch.any():
            self._statements()
        else:
            self._skip_block()
        if not tokens.accept("end"):
            raise tokens.refusal("this 'if' has no plain 'end'", start)

    def _skip_block(self) -> None:
        tokens, depth = self.tokens, 0
        while tokens.next.kind != "finish" and (depth or tokens.next.text != "end"):
            token = tokens.take()
            if token.text in _BLOCK_WORDS:
                raise tokens.refusal(f"{token} is MATLAB code that is not read", token)
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))

    def _define(self, names: list[str], numbers: list[int]) -> None:
        self.tokens.count_steps(len(names))
        for name, number in zip(names, numbers):
            self._set(name, np.full((1, 1), float(number)))

    def _names(self) -> list[str]:
        names = []
        while not self.tokens.accept("]"):
            names.append("~" if self.tokens.accept("~") else self.tokens.name())
            self.tokens.accept(",")
        return names

    def _no_arguments(self) -> None:
        if self.tokens.accept("("):
            self.tokens.expect(")")

    def _end_of_statement(self) -> None:
        if self.tokens.next.kind != "finish" and self.tokens.next.text not in _SEPARATORS:
            raise self.tokens.refusal(f"{self.tokens.next} is not understood here")
        self._skip_separators()

    def _skip_separators(self) -> None:
        while self.tokens.accept(*_SEPARATORS):
            pass
