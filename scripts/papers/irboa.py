"""Tables 2 to 10 and Figure 2 of the IrBOA paper, ours beside the paper's. Running again resumes.

Every table is given after 1000 D evaluations, the paper's stated budget, and after 10000 D.
The default is a short run. The paper's protocol is
    python scripts/papers/irboa.py --runs 50 --out results/irboa-full
"""

import argparse
import dataclasses
import functools

import jax
import numpy as np
from jax.tree_util import Partial
from matplotlib.figure import Figure
from scipy import stats

import irboa_published as paper
import jaxeda
import jaxeda_problems as problems
from common import launch, note, parser_for, show
from jaxeda.studies.manifest import file_name

BUDGETS = (1000, 10_000)
RIVALS = ("RBOA", "MIDEA")
STUDIES = {  # Figure 2: the function, and the values of one setting
    "selection_ratio": (6, (0.2, 0.4, 0.6)),
    "complexity_penalty": (9, (0.2, 0.4, 0.8)),
    "initial_clusters": (9, (10, 20, 30)),
}


@functools.cache
def suite(dim: int) -> dict[int, jaxeda.Problem]:
    """The 25 functions behind one switch, so that an algorithm compiles once for all of them."""
    plain = [problems.cec2005(number, dim) for number in range(1, 26)]

    def chosen(index, functions, x, key):
        branches = [
            fn if p.noisy else lambda x, _, fn=fn: fn(x)
            for fn, p in zip(functions, plain, strict=True)
        ]
        return jax.lax.switch(index, branches, x, key)

    functions = [problem.fn for problem in plain]
    return {
        index + 1: dataclasses.replace(
            problem, fn=Partial(chosen, np.int32(index), functions), noisy=True
        )
        for index, problem in enumerate(plain)
    }


class Experiments:
    def __init__(self, options: argparse.Namespace) -> None:
        self.runs, self.out = options.runs, options.out
        self.result = functools.cache(self._result)

    def _result(self, algorithm: object, function: int, dim: int, budget: int) -> jaxeda.Result:
        name = type(algorithm).__name__
        folder = self.out / name / f"f{function}-d{dim}-{budget}-{file_name(repr(algorithm))[-8:]}"
        problem = suite(dim)[function] if dim in paper.MEANS else problems.cec2005(function, dim)
        result = jaxeda.run(
            algorithm, problem, seeds=self.runs, max_evaluations=budget * dim, checkpoint=folder
        )
        note(f"{name} on F{function}, D = {dim}, {budget} D: {result.best_value.mean():.3g}")
        return result

    def errors(self, name: str, function: int, dim: int, budget: int) -> np.ndarray:
        return self.result(getattr(jaxeda, name)(), function, dim, budget).best_value


def error_rows(
    lab: Experiments, names: tuple, dim: int, published: dict, budget: int
) -> list[dict]:
    rows = []
    for function, means in published.items():
        rows.append({"F": function})
        for name, mean in zip(names, means, strict=True):
            ours = lab.errors(name, function, dim, budget)
            rows[-1] |= {
                name: f"{ours.mean():.2e} ± {ours.std(ddof=1):.1e}",
                f"{name}, paper": f"{mean:.2e}",
            }
    return rows


def t_value(lab: Experiments, rival: str, function: int, dim: int, budget: int) -> float:
    """The paper's eq. 15; it is negative where IrBOA is better."""
    pair = (lab.errors(name, function, dim, budget) for name in ("IrBOA", rival))
    return stats.ttest_ind(*pair, equal_var=False).statistic


def beside(ours: float, theirs: float) -> str:
    return f"{ours:.3g} ({theirs:.3g})".replace("nan", "-")


def t_rows(lab: Experiments, functions: range, budget: int) -> list[dict]:
    columns = [(rival, dim) for rival in RIVALS for dim in (10, 30)]
    return [
        {"F": function}
        | {
            f"{rival}, D = {dim}": beside(t_value(lab, rival, function, dim, budget), t)
            for (rival, dim), t in zip(columns, paper.T_VALUES[function], strict=True)
        }
        for function in functions
    ]


def ranking_rows(lab: Experiments) -> list[dict]:
    """Whether the paper's order of the algorithms holds, whatever the size of the errors."""
    names, rows = ("IrBOA", *RIVALS), []
    for dim, published in paper.MEANS.items():
        sources = {"paper": np.array(list(published.values()))}
        for budget in BUDGETS:
            means = [[lab.errors(name, f, dim, budget).mean() for name in names] for f in published]
            sources[f"ours, {budget} D"] = np.array(means)
        for source, means in sources.items():
            ranks = stats.rankdata(np.maximum(means, 1e-30), axis=1)
            row = dict(
                zip((f"{name} rank" for name in names), ranks.mean(axis=0).round(2), strict=True)
            )
            best = int(np.sum(ranks[:, 0] == ranks.min(axis=1)))
            near = int(
                np.sum(
                    np.maximum(means[:, 0], 1e-8) <= 10 * np.maximum(sources["paper"][:, 0], 1e-8)
                )
            )
            rows.append(
                {
                    "D": dim,
                    "source": source,
                    **row,
                    "IrBOA best on": best,
                    "IrBOA within 10x of paper on": near,
                }
            )
    return rows


def mboa_rows(lab: Experiments, budget: int) -> list[dict]:
    """The paper names MBOA among its rivals, but gives no figures for it."""
    names = {
        "IrBOA": jaxeda.IrBOA(),
        "MBOA": jaxeda.MBOA(),
        "adaptive MBOA": jaxeda.MBOA(adaptive=True),
    }
    return [
        {"F": function}
        | {
            name: f"{lab.result(a, function, 10, budget).best_value.mean():.2e}"
            for name, a in names.items()
        }
        for function in range(1, 26)
    ]


def mboa_count_rows(lab: Experiments) -> list[dict]:
    def means(algorithm: object, budget: int) -> np.ndarray:
        return np.array(
            [lab.result(algorithm, f, 10, budget).best_value.mean() for f in range(1, 26)]
        )

    return [
        {"adaptive": adaptive}
        | {
            f"{budget} D": np.sum(
                means(jaxeda.MBOA(adaptive=adaptive), budget) < means(jaxeda.IrBOA(), budget)
            )
            for budget in BUDGETS
        }
        for adaptive in (False, True)
    ]


def rivals_count_rows(lab: Experiments) -> list[dict]:
    """On how many rows of Tables 8 to 10 the rival's mean error is below that of IrBOA."""
    tables = [*paper.OTHER_TABLES.values(), ("BNGMM", 2, paper.TABLE_8_F7)]
    rows = [(rival, dim, f, means) for rival, dim, table in tables for f, means in table.items()]
    wins = {"paper": sum(theirs < irboas for *_, (irboas, theirs) in rows)}
    for budget in BUDGETS:
        wins[f"ours, {budget} D"] = sum(
            lab.errors(rival, f, dim, budget).mean() < lab.errors("IrBOA", f, dim, budget).mean()
            for rival, dim, f, _ in rows
        )
    return [{"rows": len(rows)} | wins]


def figure_2(options: argparse.Namespace) -> None:
    """One sweep for each budget varies one setting at a time."""
    usual = jaxeda.IrBOA(initial_clusters=30)
    variants = (
        dataclasses.replace(usual, **{setting: value})
        for setting, (_, values) in STUDIES.items()
        for value in values
    )
    algorithms, tasks = list(dict.fromkeys(variants)), [problems.cec2005(f, 30) for f in (6, 9)]
    figure = Figure(figsize=(12, 7), layout="constrained")
    best = {setting: {"setting": setting} for setting in STUDIES}
    for budget, part in zip(BUDGETS, figure.subfigures(len(BUDGETS)), strict=True):
        folder = options.out / f"figure-2-{budget}d"
        study = jaxeda.sweep(
            algorithms,
            tasks,
            seeds=options.runs,
            evaluations_per_variable=budget,
            checkpoint=folder,
        )
        part.suptitle(f"D = 30, after {budget:,} D evaluations")
        for ax, (setting, (function, _)) in zip(part.subplots(1, 3), STUDIES.items(), strict=True):
            jaxeda.analysis.plot_grid(study, setting, ax=ax, problem=f"cec2005-f{function}")
            values, errors = ax.lines[0].get_data()
            best[setting][f"{budget} D"] = values[np.argmin(errors)]
    figure.savefig(options.out / "figure-2.png", dpi=110)
    show("Figure 2: the best value of each setting", list(best.values()), options.out)


def main() -> None:
    parser = parser_for(__doc__, "irboa")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only-mboa", action="store_true", help="skip the paper's own tables")
    parser.add_argument("--only-figure", action="store_true", help="draw Figure 2 and no more")
    options = parser.parse_args()
    if options.runs < 2:
        parser.error("--runs must be at least 2, for the deviations")
    if options.only_figure:
        figure_2(options)
        return
    lab, three = Experiments(options), ("IrBOA", *RIVALS)
    for budget in BUDGETS:
        title = f"MBOA: mean errors at D = 10 after {budget} D evaluations"
        show(title, mboa_rows(lab, budget), options.out / f"tables-{budget}d")
    show("MBOA wins: functions on which it beats IrBOA", mboa_count_rows(lab), options.out)
    if options.only_mboa:
        return
    for budget in BUDGETS:
        out = options.out / f"tables-{budget}d"
        for first, functions in (2, range(1, 6)), (5, range(6, 26)):
            for number, dim in (first, 10), (first + 1, 30):
                rows = error_rows(
                    lab, three, dim, {f: paper.MEANS[dim][f] for f in functions}, budget
                )
                show(f"Table {number}: errors at D = {dim} after {budget} D evaluations", rows, out)
            show(
                f"Table {first + 2}: t-values after {budget} D (the paper's)",
                t_rows(lab, functions, budget),
                out,
            )
        for number, (rival, dim, published) in paper.OTHER_TABLES.items():
            rows = error_rows(lab, ("IrBOA", rival), dim, published, budget)
            if number == 8:  # F7's matrices exist only at the official sizes
                rows += error_rows(lab, ("IrBOA", rival), 2, paper.TABLE_8_F7, budget)
                rows[-1]["F"] = "7 (ours at D = 2)"
            show(f"Table {number}: errors at D = {dim} after {budget} D evaluations", rows, out)
    show("Ranking: mean ranks by mean error over the 25 functions", ranking_rows(lab), options.out)
    show("Rivals: rows of Tables 8 to 10 that they win", rivals_count_rows(lab), options.out)
    figure_2(options)


if __name__ == "__main__":
    launch(main)
