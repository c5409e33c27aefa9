"""Times jaxassess beside TMB and glmmTMB, in one run, and prints the tables of docs/performance.md.

    python benchmarks/run.py [SECTION ...] [--python INTERPRETER ...] [--repeats N]

The core table is measured for each interpreter, and the other sections for the first. Without R, the
peers' columns are empty. It needs Linux or macOS.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cached_property
from pathlib import Path

import peers
import release

HERE = Path(__file__).resolve().parent
SECTIONS = (
    "core",
    "release",
    "diagnostics",
    "study",
    "scaling",
    "random_effects",
    "state_space",
    "casal2",
    "ss3",
    "cpue",
)


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n", flush=True)


def interpreters():
    """This Python, and the other of 3.11 and 3.13 if pyenv or the PATH has it, in an environment of its own."""
    other = "3.13" if sys.version_info < (3, 12) else "3.11"
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = [*pyenv.glob(f"versions/{other}.*/bin/python"), shutil.which(f"python{other}")][0]
    if not found:
        return [sys.executable]
    python = HERE.parent / f".venv-{other}/bin/python"
    subprocess.run([found, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "-e", HERE.parent], check=True)
    return [sys.executable, python]


class Benchmark:
    def __init__(self, pythons, scratch, repeats):
        self.repeats = repeats
        self.pythons, self.scratch, self.with_r = pythons, scratch, peers.has_tmb()

    def folder(self):
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def process(self, python, *arguments, cache=None, tree=HERE.parent, allowed=(0,)):
        """Wall seconds, peak memory in GB, and what it printed. The compilation cache is empty unless given."""
        print("running", *arguments[:4], file=sys.stderr, flush=True)
        environment = os.environ | {"JAXASSESS_CACHE": str(cache or self.folder()), "PYTHONPATH": str(tree)}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        start = time.perf_counter()
        with subprocess.Popen(
            [python, *map(str, arguments)],
            env=environment,
            cwd=self.scratch,
            stdout=subprocess.PIPE,
            text=True,
        ) as child:
            output = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
        if os.waitstatus_to_exitcode(status) not in allowed:
            sys.exit(f"{' '.join(map(str, arguments))} failed:\n{output}")
        return (
            time.perf_counter() - start,
            usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
            output,
        )

    def command(self, python, name, cache=None):
        out = self.folder()
        return *self.process(python, "-m", "jaxassess", name, "macquarie", "--out", out, cache=cache)[:2], out

    def measure(self, *arguments, python=None, cache=None):
        _, memory, output = self.process(
            python or self.pythons[0], HERE / "measure.py", *arguments, cache=cache
        )
        return json.loads(output) | {"memory": f"{memory:.2f} GB"}

    @cached_property
    def tmb(self):
        """Seconds by name; NaN without R."""
        if not self.with_r:
            return dict.fromkeys(("compile", "tape", "fit", "forward", "backward", "objective"), float("nan"))
        print("running TMB", file=sys.stderr, flush=True)
        timings = peers.baseline(self.folder())
        forward = timings["forward"]
        gradients = {name: timings[name]["gradient_ms"] / 1000 for name in ("forward", "backward")}
        fitting = {
            "compile": timings["compile_s"],
            "tape": forward["tape_s"],
            "fit": forward["fit_with_hessian_s"],
        }
        return gradients | fitting | {"objective": forward["objective_at_start"]}

    def row(self, what, ours, peer, peer_name, target, memory=""):
        """`target` is the least ratio of the peer's time to ours."""

        def shown(seconds):
            return f"{1000 * seconds:.2f} ms" if seconds < 0.1 else f"{seconds:.3g} s"

        if peer != peer:
            return [what, shown(ours), "", "", "", memory]
        verdict = f"{target:g}: {'met' if peer / ours >= target else '**missed**'}"
        return [what, shown(ours), f"{shown(peer)} ({peer_name})", f"{peer / ours:.2f}", verdict, memory]

    def timings(self, title, rows):
        table(title, ["", "jaxassess", "peer", "peer / jaxassess", "target", "peak memory"], rows)

    def core(self):
        tmb = self.tmb
        for python in self.pythons:
            out = self.folder()
            self.process(python, "-m", "jaxassess", "fit", "macquarie", "--at-start", "--out", out)
            ours = json.loads((out / "summary.json").read_text())["objective"]
            if abs(ours / tmb["objective"] - 1) > 1e-8:
                sys.exit(f"The objectives differ: {ours} here and {tmb['objective']} in TMB.")
            cache = self.folder()
            cold, warm = (self.command(python, "fit", cache) for _ in range(2))
            sampling, whole = (self.command(python, name) for name in ("sample", "run"))
            mixing = json.loads((sampling[2] / "summary.json").read_text())["posterior"]
            own = self.measure("core", sampling[2] / "posterior.nc", python=python, cache=cache)
            version = subprocess.check_output([python, "--version"], text=True).strip()
            fitting = tmb["tape"] + tmb["fit"]
            rows = [
                self.row("Objective and gradient", own["gradient_s"], tmb["backward"], "backward", 10),
                self.row("The same", own["gradient_s"], tmb["forward"], "forward", 15),
                self.row(
                    "`fit`, empty cache",
                    cold[0],
                    tmb["compile"] + fitting,
                    "compile, tape, fit",
                    4,
                    f"{cold[1]:.2f} GB",
                ),
                self.row("`fit`, warm cache", warm[0], fitting, "tape, fit", 1, f"{warm[1]:.2f} GB"),
                self.row("Refit, new data", own["new_data_s"], tmb["fit"], "fit", 10),
                self.row("Refit, new fixed value", own["new_value_s"], tmb["fit"], "fit", 10),
                self.row(
                    "`sample`, empty cache",
                    sampling[0],
                    4000 * tmb["forward"],
                    "4,000 gradients",
                    1,
                    f"{sampling[1]:.2f} GB",
                ),
                self.row(
                    "CCAMLR limit, 1,000 draws",
                    own["catch_limit_s"],
                    150 * tmb["forward"],
                    "150 gradients",
                    1,
                ),
                [
                    "`run`, empty cache",
                    f"{whole[0]:.3g} s",
                    "",
                    "",
                    f"under 2 GB: {'met' if whole[1] < 2 else '**missed**'}",
                    f"{whole[1]:.2f} GB",
                ],
            ]
            self.timings(f"{version}, JAX {own['jax']}, device: {own['device']}", rows)
            print(
                f"\nObjective at the start {ours:.7f}. Median gradient "
                f"{1000 * own['median_s']:.2f} ms. Smallest effective size "
                f"{mixing['min_ess_bulk']:.0f}, R-hat {mixing['max_rhat']:.3f}, {mixing['divergences']} divergences."
            )

    def release(self):
        with peers.taking_turns(self.folder()) as tmb:
            rows = release.Comparison(self, tmb).run()
        table("Against release 1.0.0", ["", "jaxassess", "peer", "peer / jaxassess", "target", ""], rows)

    def diagnostics(self):
        cold, own = self.command(self.pythons[0], "fit")[0], self.measure("diagnostics")
        what = f"5 peels, a 15-point profile of SSB0, 20 jitters (all converged: {own['converged']})"
        self.timings(
            "Diagnostics", [self.row(what, own["seconds"], 5 * cold, "five cold fits", 1, own["memory"])]
        )

    def study(self):
        few, many = (self.measure("study", count) for count in (20, 200))
        rows = [["20 replicates", f"{few['seconds']:.3g} s", "", "", "", few["memory"]]]
        self.timings(
            "Simulation study",
            [
                *rows,
                self.row(
                    "200 replicates", many["seconds"], 20 * self.tmb["fit"], "20 fits", 1, many["memory"]
                ),
            ],
        )
        print(f"\n{many['summary']}")

    def scaling(self):
        cases = {
            "reference": "The reference case",
            "years": "10 times the years and data",
            "more_years": "20 times the years and data",
            "fleets": "10 times the fleets",
            "tags": "10 times the tags",
            "areas": "5 areas",
        }
        results = {label: self.measure("scaling", case) for case, label in cases.items()}
        rows = [
            [
                label,
                f"{1000 * own['median_s']:.2f} ms",
                f"{1000 * own['reference_s']:.2f} ms",
                f"{own['median_s'] / own['reference_s']:.1f}",
                f"{own['compile_s']:.1f} s",
                own["memory"],
            ]
            for label, own in results.items()
        ]
        table(
            "Scaling",
            ["", "gradient", "the reference beside it", "ratio", "compilation", "peak memory"],
            rows,
        )

    def random_effects(self):
        own = self.measure("random_effects")
        results = {"jaxassess": own | {"time": f"{own['seconds']:.0f} s with compilation"}}
        if self.with_r:
            theirs = peers.random_effects(self.folder())
            results["TMB"] = theirs | {
                "time": f"{theirs['compile_s']:.0f} s to compile, {theirs['fit_s']:.0f} s to tape and fit"
            }
        rows = [
            [
                name,
                f"{each['objective']:.6f}",
                f"{each['sd']:.6f}",
                each["time"],
            ]
            for name, each in results.items()
        ]
        table(
            "Random effects",
            ["", "objective", "recruitment sd", "time, with the Hessian"],
            rows,
        )

    def state_space(self):
        def measure(*arguments):
            _, memory, output = self.process(self.pythons[0], HERE / "state_space.py", *arguments)
            return json.loads(output), memory

        cod = release.SHARED / "sam/nscod"
        fits = measure("cod", cod, self.folder())[0] if cod.is_dir() else {}
        rows = [
            [
                name,
                f"{own['objective']:.6f}",
                f"{own['ssb_error']:.0f}",
                f"{own['first_s']:.1f}",
                f"{own['seconds']:.2f}",
            ]
            for name, own in fits.items()
        ]
        header = ["", "objective", "last SSB's standard error, t", "first fit, s", "refit, s"]
        table("North Sea cod" + ": skipped, as ../shared/sam is absent" * (not rows), header, rows)
        rows = [
            [
                years,
                own["effects"],
                f"{own['first_s']:.1f}",
                f"{own['seconds']:.2f}",
                f"{memory:.2f} GB",
                own["converged"],
            ]
            for years in (42, 420)
            for own, memory in [measure("scaling", years)]
        ]
        header = ["years", "random effects", "first fit, s", "refit, s", "memory", "converged"]
        table("A simulated state-space stock", header, rows)

    def casal2(self):
        rows = []
        for path in sorted((HERE.parents[1] / "shared/casal2").glob("*/config_betadiff.csl2")):
            own = self.measure("casal2", path)
            rows.append(
                [
                    path.parent.name,
                    *(f"{own[name]:.3g} s" for name in ("first_fit_s", "fit_s", "sample_s")),
                    own["verdict"],
                ]
            )
        table(
            "Casal2 models" if rows else "Casal2 models: skipped, as ../shared/casal2 is absent",
            ["", "first fit", "refit", "NUTS", ""],
            rows,
        )

    def ss3(self):
        """SS3's times are those that came with the models, and so are from another run."""
        folder, rows = release.SHARED / "ss3", []
        for name, gradient, fit in peers.ss3_times(folder):
            own = self.measure("ss3", folder / name)
            ours = 1000 * own["gradient_s"]
            fitted = f"{own['fit_s']:.1f}" + ", not converged" * (not own["converged"])
            ratio, compiling = f"{gradient / ours:.1f}", f"{own['compile_s']:.0f}"
            rows.append([name, f"{ours:.1f}", f"{gradient:g}", ratio, compiling, fitted, fit, own["memory"]])
        header = ["", "gradient, ms", "SS3's", "ratio", "compilation, s", "fit, s", "SS3's", "memory"]
        table("Stock Synthesis models" + ": skipped, as ../shared/ss3 is absent" * (not rows), header, rows)
        for name in ("pacific_hake_2018", "vermilion_rockfish_wa_2021") * bool(rows):
            seconds, memory, output = self.process(
                self.pythons[0], HERE / "measure.py", "ss3_posterior", folder / name
            )
            print(
                f"\nNUTS on {name}: {seconds:.0f} s, {memory:.2f} GB. {json.loads(output)['verdict']}",
                flush=True,
            )

    def cpue(self):
        sys.path.append(str(HERE.parent))
        from tests.inputs.cpue import hauls

        records, folder = hauls.simulate(50_000, 25, 80), self.folder()
        records.to_csv(folder / "records.csv", index=False)
        own, theirs = self.measure("cpue", folder / "records.csv"), hauls.glmmtmb(records, folder)
        peer = float("nan") if theirs is None else theirs["seconds"][0]
        self.timings(
            "CPUE",
            [
                self.row(
                    "50,000 hauls, 2,000 random levels", own["seconds"], peer, "glmmTMB", 0.5, own["memory"]
                )
            ],
        )
        if theirs is not None:
            print(f"\nThe indices differ by at most {(theirs['value'] / own['index'] - 1).abs().max():.4%}.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "sections", nargs="*", help=f"any of {', '.join(SECTIONS)}, or all; the default is core"
    )
    parser.add_argument("--python", nargs="+", help="interpreters that have jaxassess installed")
    parser.add_argument("--repeats", type=int, default=3, help="of each comparison with the release")
    arguments = parser.parse_args()
    sections = SECTIONS if arguments.sections == ["all"] else arguments.sections or ["core"]
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"unknown section: {', '.join(unknown)}")
    print(f"{platform.platform()}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(
            arguments.python or (interpreters() if "core" in sections else [sys.executable]),
            scratch,
            arguments.repeats,
        )
        for section in sections:
            getattr(benchmark, section)()


if __name__ == "__main__":
    main()
