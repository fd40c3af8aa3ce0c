"""From a solver's exception, message and log to an error that says what to do."""

from __future__ import annotations

import re

from nccmodel.errors import SolverError

LICENCE_TROUBLE = re.compile(r"licen[cs]", re.IGNORECASE)
TOO_LARGE = re.compile(
    r"size.(limit|restriction)|too large|problem size|error\s+1016|limited to"
    r"|too many (variables|rows|columns|constraints|nonzeros)",
    re.IGNORECASE,
)
_UNFIT = re.compile(
    r"degree|nonlinear|non-linear|quadratic|convex|not support|complementarity", re.IGNORECASE
)
_LOG_OF_AN_EXECUTABLE = "Solver log:"  # what Pyomo logs before the output of a program that failed
_LONGEST_DETAIL = 300  # characters of a solver's own words in one of our messages
_END_OF_LOG = 2000  # characters in which to look for why a solver stopped


def readable(message: str) -> str:
    """Pyomo's reader of .sol files escapes colons, and joins lines with semicolons."""
    return message.replace("\\x3a", ":").replace(".; ", ". ").rstrip(". ")


def unfit(name: str, detail: str, remedy: str = "Use a nonlinear solver, such as ipopt") -> SolverError:
    return SolverError(f"The solver {name!r} cannot take this model: {detail}. {remedy}.", "unfit")


def unlicensed(name: str, detail: str) -> SolverError:
    return SolverError(
        f"The solver {name!r} is installed, but has no valid licence ({detail}). Renew it, "
        "or name no solver.",
        "unlicensed",
    )


def over_size_limit(name: str, detail: str) -> SolverError:
    return SolverError(
        f"The model is over the size limit of this edition of {name!r} ({detail}). "
        "Use a full licence, or name no solver.",
        "size_limit",
    )


def check_path_licence(name: str, message: str, log: str) -> None:
    """PATH reports a refusal as return code 12, and gives the reason only in its log."""
    if "license check failed" not in log and not re.search(r"return code 12\b|licen[cs]e", message, re.I):
        return
    reasons = [line.strip(" .") for line in log.splitlines() if re.search("licen[cs]e:", line, re.I)]
    detail = "; ".join(reasons) or message
    # A licence that has lapsed leaves the demonstration one, whose size limit is then only the symptom.
    if reasons and all(map(TOO_LARGE.search, reasons)):
        raise over_size_limit(name, detail)
    if reasons:
        raise unlicensed(name, detail)
    raise over_size_limit(
        name, f"its licence check failed, as it does above 300 variables with none: {detail}"
    )


def explain(name: str, error: Exception, log: str) -> SolverError:
    detail = _short(str(error)) or type(error).__name__
    if _LOG_OF_AN_EXECUTABLE in log:
        last_words = " ".join(log.rpartition(_LOG_OF_AN_EXECUTABLE)[2].split())[-_LONGEST_DETAIL:]
        detail = f"{detail}, after printing '{last_words}'"
    end = log[-_END_OF_LOG:]
    if TOO_LARGE.search(detail) or (TOO_LARGE.search(end) and "error" in end.lower()):
        return over_size_limit(name, detail)
    if LICENCE_TROUBLE.search(detail):
        return unlicensed(name, detail)
    if "No executable found" in detail:
        return SolverError(
            f"The solver {name!r} is not installed in full: {detail}. Put that on PATH.", "missing"
        )
    if _UNFIT.search(str(error)):
        return unfit(name, detail)
    return SolverError(
        f"The solver {name!r} failed: {detail}. Check the solver options, or run with tee to see its log."
    )


def _short(text: str) -> str:
    return readable(" ".join(text.split()))[:_LONGEST_DETAIL]
