"""The latency plot of docs/performance.md."""

from matplotlib import rc_context
from matplotlib.figure import Figure

from agi.lab.traffic import percentile

_TICKS = {"10": 0.1, "50": 0.5, "90": 0.9, "99": 0.99, "99.9": 0.999}


def draw(samples, path):
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    shares = [1 - 0.9 * (1 / 900) ** (step / 60) for step in range(61)]
    for name, seconds in samples.items():
        ordered = sorted(seconds)
        is_baseline = name.startswith(("bare", "phonenumbers"))
        axes.plot(
            [1 / (1 - share) for share in shares],
            [percentile(ordered, share) * 1e6 for share in shares],
            "--" if is_baseline else "-",
            label=name,
        )
    axes.axhline(1000, color="grey", linewidth=0.8)
    axes.set(xscale="log", yscale="log", xlabel="percentile", ylabel="microseconds")
    axes.set_xticks([1 / (1 - share) for share in _TICKS.values()], list(_TICKS))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "callrater"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
