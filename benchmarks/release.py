"""Release 1.0.0 and TMB beside the working tree: they take turns in one run, and medians are reported."""

import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
COMMIT = "08eae25"
SHARED = HERE.parents[1] / "shared"
TURNS = 15


def models():
    """Those that are at hand. The third-party ones are not distributed."""
    casal2 = {path.parent.name.lower(): path for path in SHARED.glob("casal2/*/config_betadiff.csl2")}
    found = {
        "reference case": "macquarie",
        "Casal2 hake": next((path for name, path in casal2.items() if "hak" in name), None),
        "Casal2 toothfish": next((path for name, path in casal2.items() if "hak" not in name), None),
        "sablefish": next(SHARED.glob("real/sablefish_5area/model"), None),
    }
    return {name: path for name, path in found.items() if path}


def medians(rows):
    return [median(column) for column in zip(*rows, strict=True)]


class Comparison:
    def __init__(self, benchmark, tmb):
        self.tmb = tmb
        self.benchmark, self.python, old = benchmark, benchmark.pythons[0], benchmark.folder()
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        self.trees, self.rows = (old, HERE.parent), []

    def add(self, what, theirs, ours, target, remark="", peer="1.0.0"):
        self.rows.append(self.benchmark.row(what, ours, theirs, peer, target, remark))
        print(self.rows[-1], file=sys.stderr, flush=True)

    def command(self, tree, *arguments, cache=None):
        """Seconds, peak memory, and the summary if there is one."""
        out = self.benchmark.folder()
        more = () if arguments[0].startswith("-") else ("--out", out)
        seconds, memory, _ = self.benchmark.process(
            self.python, "-m", "jaxassess", *arguments, *more, cache=cache, tree=tree, allowed=(0, 1)
        )
        return seconds, memory, json.loads((out / "summary.json").read_text()) if more else None

    def gradients(self, model, variants):
        """For each tree, seconds to load and compile. Then seconds for a gradient, for TMB's `variants` too."""
        workers, compiling = [], []
        for tree in self.trees:
            environment = os.environ | {"PYTHONPATH": str(tree), "JAXASSESS_CACHE": ""}
            command = [self.python, HERE / "measure.py", "gradient_turns", model]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            workers.append(subprocess.Popen(command, env=environment, text=True, **pipes))
            compiling.append(float(workers[-1].stdout.readline()))

        def turn(worker):
            print(file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        turns = [[*map(turn, workers), *map(self.tmb, variants)] for _ in range(TURNS)]
        for worker in workers:
            worker.communicate()
        return compiling, medians(turns)

    def gradient_rows(self):
        targets = {
            "reference case": (2, 1.5),
            "Casal2 hake": (5,),
            "Casal2 toothfish": (2.5,),
            "sablefish": (15, 3),
        }
        for name, model in models().items():
            variants = {"backward": 10, "forward": 15} if name == "reference case" else {}
            runs = [self.gradients(model, variants) for _ in range(self.benchmark.repeats)]
            compiling, (old, new, *in_tmb) = (medians(own) for own in zip(*runs, strict=True))
            self.add(f"Gradient: {name}", old, new, targets[name][0])
            for (variant, target), theirs in zip(variants.items(), in_tmb, strict=True):
                self.add("The same gradient", theirs, new, target, peer=f"TMB {variant}")
            if len(targets[name]) > 1:
                self.add(f"First compilation: {name}", *compiling, targets[name][1])

    def command_rows(self):
        for flag in ("--help", "--version"):
            runs = [[self.command(tree, flag)[0] for tree in self.trees] for _ in range(5)]
            self.add(f"`{flag}`", *medians(runs), 8)
        cache = self.benchmark.folder()

        def fitting():
            return self.command(self.trees[1], "fit", "macquarie", cache=cache)[0]

        fitting()
        runs = [(self.tmb("fit"), fitting()) for _ in range(5)]
        self.add("`fit`, warm cache: reference case", *medians(runs), 1, peer="TMB")

    def sampling_rows(self):
        def described(runs):
            mixing = [run[2]["posterior"] for run in runs]
            rhat, divergences = (max(each[name] for each in mixing) for name in ("max_rhat", "divergences"))
            return f"R-hat {rhat:.3f}, {divergences} divergences"

        seeds = range(self.benchmark.repeats)
        runs, gradients = [], []
        for seed in seeds:
            gradients += [self.tmb("forward") for _ in range(TURNS)]
            runs.append(self.command(self.trees[1], "sample", "macquarie", "--seed", seed, "--method", "hmc"))
        budget, seconds = 2000 * median(gradients), median(run[0] for run in runs)
        self.add("HMC: reference case", budget, seconds, 1, described(runs), "2,000 TMB gradients")
        for name, model in models().items():
            if name != "sablefish":
                runs = [
                    [self.command(tree, "sample", model, "--seed", seed) for tree in self.trees]
                    for seed in seeds
                ]
                old, new = zip(*runs, strict=True)
                self.add(
                    f"NUTS: {name}",
                    *(median(run[0] for run in own) for own in (old, new)),
                    2.5,
                    f"{described(new)}; seconds {[[round(run[0]) for run in own] for own in (old, new)]}",
                )

    def sablefish_row(self):
        """Once only, since the release takes many minutes. Its shares were wrong, so the answers differ."""
        if model := models().get("sablefish"):
            old, new = (self.command(tree, "fit", model) for tree in self.trees)
            self.add(
                "`fit`, empty cache: sablefish", old[0], new[0], 12, f"{new[1]:.2f} GB; {new[2]['verdict']}"
            )

    def run(self):
        self.gradient_rows()
        self.command_rows()
        self.sampling_rows()
        self.sablefish_row()
        return self.rows
