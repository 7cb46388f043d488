"""Choosing a solve's route, for planning and for evaluation alike. The manual prints `TABLE`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from pypsa_coopt.solver.features import Features
from pypsa_coopt.solver.tuning import Tuning

METHODS = ("auto", "direct", "decomposed", "interior")
Question = Literal["hours", "engine", "interior", "grid"]


class Rule(NamedTuple):
    """`holds` and both texts see the features as `f`, the built model's as `m`, and the tuning as `t`."""

    condition: str
    holds: Callable[[Features, Any, Tuning], object]
    answer: str
    reason: str = ""


def _always(*_: object) -> bool:
    return True


def _is_too_small_for_storage(f: Features, _: object, t: Tuning) -> bool:
    least = t.few_buses_size if f.buses <= t.few_buses else t.streamed_storage_size
    return bool(f.ties) and f.resolution == "hours" and f.size < least


def _has_few_days(f: Features, _: object, t: Tuning) -> bool:
    """A search under outages takes many solves, and only streamed ones start from the last."""
    is_searched = f.is_secure_choice and f.size > t.branched_size
    return f.resolution == "days" and f.size < t.streamed_days_size and not is_searched


def _has_small_snapshots(f: Features, m: Any, t: Tuning) -> bool:
    """A few rounds then cost more than all interior iterations. With hardly any decisions, one is enough."""
    is_open = t.fewest_decisions <= m.decisions <= t.most_decisions and not m.has_integers
    is_long = t.large_variables <= m.variables <= t.snapshot_variables * m.snapshots
    return bool(is_open and is_long and not f.has_solver_options)


def _has_dense_blocks(_: Features, m: Any, t: Tuning) -> bool:
    if (size := m.interior_size) is None or size.flops <= t.few_flops:
        return False
    is_wasteful = size.avoidable_flops > t.avoidable_share * size.flops
    return bool(size.flops > (t.cheap_flops if is_wasteful else t.dear_flops) * size.columns)


_TIED = "its hours are tied together by {f.ties}"
_ASKED = "It was asked for."
_SPLITS = "The model splits into {m.subproblems_text}."

TABLE: dict[Question, tuple[Rule, ...]] = {
    "hours": (
        Rule("The resolution is `blocks`", lambda f, m, t: f.resolution == "blocks", "snapshots"),
        Rule(
            "It is `days`, and the size is under {t.streamed_days_size:,}, or under {t.branched_size:,} if "
            "real circuits are to be chosen under outages",
            _has_few_days,
            "snapshots",
        ),
        Rule(
            "`method` is `direct` or `interior`",
            lambda f, m, t: f.method in ("direct", "interior"),
            "built",
            "the {f.method} method was asked for",
        ),
        Rule(
            "Anything but storage units ties the hours, such as a store or a ramp limit",
            lambda f, m, t: f.ties and not f.are_ties_storage_units,
            "built",
            _TIED,
        ),
        Rule(
            "Storage units tie all hours, and the size is under {t.streamed_storage_size:,}, or under "
            "{t.few_buses_size:,} with up to {t.few_buses} buses",
            _is_too_small_for_storage,
            "built",
            _TIED,
        ),
        Rule(
            "A solver other than HiGHS is named",
            lambda f, m, t: f.solver_name != "highs",
            "built",
            "the solver {f.solver_name} was named",
        ),
        Rule("Some row or cost cannot be streamed", lambda f, m, t: f.obstacle, "built", "{f.obstacle}"),
        Rule("Storage units tie the hours", lambda f, m, t: f.ties, "streamed with storage"),
        Rule("Otherwise", _always, "streamed"),
    ),
    "engine": (
        Rule("`method` is `direct`", lambda f, m, t: f.method == "direct", "direct", _ASKED),
        Rule(
            "The model has quadratic costs, ordered sets or integer operation",
            lambda f, m, t: m.obstacle,
            "direct",
            "{m.obstacle}",
        ),
        Rule(
            "A solver other than HiGHS is named",
            lambda f, m, t: f.solver_name != "highs",
            "direct",
            "The solver {f.solver_name} was named, and only HiGHS solves a model in parts.",
        ),
        Rule("`method` is `interior`", lambda f, m, t: f.method == "interior", "interior", _ASKED),
        Rule(
            "`method` is `auto`, and there are under {t.direct_variables:,} variables",
            lambda f, m, t: f.method == "auto" and m.variables < t.direct_variables,
            "direct",
            "The model is small ({m.variables:,} variables), so splitting it would not pay.",
        ),
        Rule(
            "There are at least that many, and storage or ramps tie {t.tied_snapshots} or more snapshots",
            lambda f, m, t: m.variables >= t.direct_variables and m.tied_snapshots >= t.tied_snapshots,
            "interior",
            "Storage, ramps or other rows tie {m.tied_snapshots:,} snapshots together.",
        ),
        Rule("`method` is `decomposed`", lambda f, m, t: f.method == "decomposed", "benders", _SPLITS),
        Rule(
            "Free variables join the snapshots, as the levels of linked days do",
            lambda f, m, t: m.has_free_states,
            "interior",
            "Free variables join the snapshots, as on linked days, so splitting would not pay.",
        ),
        Rule(
            "The model is one subproblem",
            lambda f, m, t: m.subproblems <= 1,
            "interior",
            "The model is one subproblem, so splitting it would not pay.",
        ),
        Rule(
            "It has up to {t.few_cuts_variables:,} variables, and over {t.decisions_per_subproblem} "
            "decisions for each subproblem",
            lambda f, m, t: (
                m.decisions > t.decisions_per_subproblem * m.subproblems
                and m.variables <= t.few_cuts_variables
            ),
            "interior",
            "Its {m.subproblems_text} would take too many rounds to price {m.decisions:,} decisions.",
        ),
        Rule(
            "One subproblem has over {t.subproblem_share:.0%} of the operation",
            lambda f, m, t: m.largest_share > t.subproblem_share,
            "interior",
            "One subproblem is {m.largest_share:.0%} of the model, so splitting it would not pay.",
        ),
        Rule(
            "It has {t.large_variables:,} variables or more, up to {t.snapshot_variables} in a snapshot, "
            "{t.fewest_decisions} to {t.most_decisions} continuous decisions, and no `solver_options`",
            _has_small_snapshots,
            "interior",
            "The model has many small snapshots and few investments.",
        ),
        Rule("Otherwise", _always, "benders", _SPLITS),
    ),
    "interior": (
        Rule(
            "`method` is `auto`, and there are `solver_options`",
            lambda f, m, t: f.method == "auto" and f.has_solver_options,
            "unsuited",
            "The solver_options are for HiGHS, so the interior-point method is not used.",
        ),
        Rule(
            "The model has whole numbers, and under {t.large_variables:,} variables",
            lambda f, m, t: m.has_integers and m.variables < t.large_variables,
            "unsuited",
            "The model has whole numbers, and is small enough for HiGHS to branch on them.",
        ),
        Rule(
            "Its dense blocks would be wasteful, as on a large, sparse grid",
            _has_dense_blocks,
            "unsuited",
            "The interior-point method would be slow, as its dense blocks would have up to "
            "{m.interior_size.largest_block:,} rows in a snapshot, and {m.interior_size.border:,} across "
            "snapshots.",
        ),
        Rule("`method` is `interior`", lambda f, m, t: f.method == "interior", "suited"),
        Rule("Otherwise", _always, "suited", "The interior-point method solves it in segments of time."),
    ),
    "grid": (
        Rule("Circuits that obey KVL are to be chosen", lambda f, m, t: f.chooses_circuits, "search"),
        Rule(
            "Such circuits are given, or `security` is `n-1`",
            lambda f, m, t: f.has_circuits or f.is_secured,
            "row generation",
        ),
        Rule("Otherwise", _always, "one solve"),
    ),
}


class Route(NamedTuple):
    """The answers of `TABLE`, and why."""

    hours: str
    engine: str
    """Blank for hours that are not streamed, until their model is built."""
    grid: str
    method: str
    """The engine by its name for users."""
    reason: str
    unstreamed: str
    """Why hours that are `built` are not streamed."""

    @property
    def is_streamed(self) -> bool:
        return self.hours.startswith("streamed")


def choose_route(features: Features, tuning: Tuning) -> Route:
    """Each question is answered by its first rule that holds."""
    f, m = features, features.model

    def ask(question: Question) -> tuple[str, str]:
        rule = next(rule for rule in TABLE[question] if rule.holds(f, m, tuning))
        return rule.answer, rule.reason.format(f=f, m=m)

    (hours, cause), grid, on_days = ask("hours"), ask("grid")[0], f.resolution == "days"
    if hours.startswith("streamed"):
        reason = f"The model is streamed over {f.hours:,} hours{' of its days' * on_days}."
        return Route(hours, "benders", grid, "decomposed", reason, "")
    engine, reason = ("", "") if m is None else ask("engine")
    if engine == "interior":
        verdict, remark = ask("interior")
        reason = f"{reason} {remark}"
        if verdict == "unsuited" and f.method == "decomposed":
            engine, reason = "benders", _SPLITS.format(m=m)
        elif verdict == "unsuited":
            engine, reason = "direct", remark if f.method == "interior" else reason
    if cause:
        lead = "The days are not streamed" if on_days else "Every hour is a snapshot of the model"
        reason = f"{lead}, since {cause}. {reason}"
    is_decomposed = engine == "benders" or (engine, f.method) == ("interior", "decomposed")
    return Route(hours, engine, grid, "decomposed" if is_decomposed else engine, reason.strip(), cause)
