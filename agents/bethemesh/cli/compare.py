"""`bethemesh compare`"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bethemesh.cli.flatten import flatten
from bethemesh.cli.network import NetworkOptions
from bethemesh.cli.options import JsonFlag, OutOption, given

if TYPE_CHECKING:
    from bethemesh.experiments.compare import Comparison

_RATES = {
    "long run": "mean_rate",
    "delivered": "radio_mean_rate",
    "from the start": "delivered_mean_rate",
}


@dataclass(frozen=True)
class TargetOptions:
    """The settings of a fault-free run towards target rates."""

    rate: Annotated[float | None, Option(metavar="X", help="Target rate λ.")] = None
    load: Annotated[
        float | None, Option(metavar="L", help="Target L times the largest common rate.")
    ] = None
    margin: Annotated[float, Option(metavar="EPSILON", help="Aim at λ + ε instead of λ.")] = 0.0
    rounds: Annotated[
        int | None, Option(metavar="N", help="Rounds to run. [default: each algorithm's own]")
    ] = None
    max_intensity: Annotated[float | None, Option(metavar="R", help="Cap on r.")] = None
    seed: Annotated[int, Option(metavar="N", help="Seeds random graphs and the medium.")] = 0


@flatten
def compare(
    network: NetworkOptions,
    options: TargetOptions,
    algorithms: Annotated[
        list[str] | None,
        Option(
            "--algorithm",
            "--algorithms",
            "-a",
            metavar="NAMES",
            help="Repeat it, or use commas; jw-warm is jw started from BAS. "
            "[default: all for utility, or all for target rates if the links have them]",
        ),
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="How many seeds, counted from --seed.")] = 3,
    alpha: Annotated[float, Option(metavar="A", help="Fairness of the utility.")] = 1.0,
    beta: Annotated[float, Option(metavar="B", help="Weight of utility against entropy.")] = 1.0,
    out: OutOption = None,
    json: JsonFlag = False,
) -> None:
    """Run several algorithms and seeds on one network, into one table and plot."""
    from bethemesh import api
    from bethemesh.cli.console import print_json, warn
    from bethemesh.cli.summary import ProgressBar, show_network

    topology = network.load(options.seed)
    show_network(topology)
    names = [name.strip() for text in algorithms or () for name in text.split(",") if name.strip()]
    settings = {**given(options), "alpha": alpha, "beta": beta}
    with ProgressBar("percent", 100) as bar:
        comparison = api.compare(
            topology, names, seeds=seeds, out=out, progress=bar.progress, **settings
        )
    if json:
        print_json(comparison.as_json())
    else:
        _show(comparison)
    for warning in comparison.warnings:
        warn(warning)


def _spread(values: Sequence[float | None], form: str) -> str:
    """Return the median of `values`, with their range below it if they differ."""
    known = sorted(value for value in values if value is not None)
    if not known:
        return "-"
    middle = (known[len(known) // 2] + known[(len(known) - 1) // 2]) / 2
    low, median, high = (format(value, form) for value in (known[0], middle, known[-1]))
    return median if low == high else f"{median}\n[{low}, {high}]"


def _show(comparison: "Comparison") -> None:
    from bethemesh.cli.console import out
    from bethemesh.cli.tables import figures
    from bethemesh.verdict.wording import mean_name

    best = next((v["mean_rate"] for v in comparison.yardsticks.values() if "upper_bound" in v), 0)
    is_utility = comparison.goal == "utility"
    rows = []
    for name, trials in comparison.by_algorithm().items():
        row = {"algorithm": name, "rounds": f"{trials[0].rounds:,}"}
        if is_utility:
            settled = [t.settled_round for t in trials if t.settled_round is not None]
            row["settled"] = f"{max(settled):,}" if len(settled) == len(trials) else "no"
            row["utility"] = _spread([trial.utility for trial in trials], ".5g")
        else:
            row["worst error"] = _spread([trial.worst_error for trial in trials], ".2%")
            row["delivered error"] = _spread([t.radio_worst_error for t in trials], ".2%")
        for title, field in _RATES.items():
            rates = [getattr(trial, field) for trial in trials]
            shares = [rate and rate / best for rate in rates] if best else rates
            row[title] = _spread(shares, ".0%" if best else "#.3g")
        row["starved"] = _spread([trial.radio_starved_links for trial in trials], "g")
        rows.append(row)
    out.print()
    out.print(figures(rows))
    out.print()
    for name, values in comparison.yardsticks.items():
        bound = f"{values.get('upper_bound', values['utility']):.5g}"
        found = f"{values['utility']:.5g}"
        more = "" if bound == found else f" No rates have more than {bound}."
        out.print(f"Utility of the {name}: {found}.{more}")
    unit = ", as a share of the best" if best else ""
    out.print(
        f"Seeds: {comparison.settings['seeds']}; each cell is the median, over [least, most].\n"
        f"Each rate is the {mean_name(comparison.settings['alpha'])} over the links{unit}.\n"
        "Long run: under the last intensities.\n"
        "Delivered: by radios that hold those intensities for 10,000 frames.\n"
        f"From the start: on the paper's medium, in its first {comparison.channel_time:,} units of "
        "time, learning included."
    )
    out.print(f"\nTable and plot: {comparison.folder}", soft_wrap=True)
