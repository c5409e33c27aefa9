"""Numbers by category and age, and the processes that change them."""

import numpy as np

from .curves import Biology
from .files import each


class Population:
    def __init__(self, setup):
        self.setup = setup
        self.n = np.zeros((len(setup.names), len(setup.ages)))
        self.order = [process for step in setup.steps for process in setup.processes[step]]
        self.stocks = [process for process in self.order if process.type.startswith("recruitment")]
        self.r0 = {stock: stock.number("r0", 1) for stock in self.stocks}
        self.ssb = {stock.text("ssb"): {} for stock in self.stocks}
        self.b0, self.earlier_ssb = {}, {}
        self.penalties = {f"penalty->{block.label}": 0.0 for block in setup.all("penalty")}
        self.year, self.biology = None, Biology(setup, None)
        # What observations see of the current year.
        self.around_block, self.around_process, self.removals = {}, {}, {}

    def initialise(self):
        for label in self.setup.model.words["initialisation_phases"]:
            phase = self.setup.get("initialisation_phase", label)
            if phase.type in ("cinitial", "state_category_by_age"):
                self.set_state(phase)
            else:
                self.equilibrate(phase)

    def equilibrate(self, phase):
        is_exact = phase.type == "derived"
        for count in range(1, 100_000 if is_exact else int(phase.number("years")) + 1):
            before = self.n.copy()
            self.b0 = self.cycle(phase.words.get("exclude_processes", []))
            change = np.abs(self.n - before).sum() / self.n.sum()
            if is_exact and change < 1e-14:
                break
            if count in phase.integers("convergence_years") and change < phase.number("lambda", 0):
                break
        for stock in self.stocks:
            if "b0" in stock:
                factor = stock.number("b0") / self.b0[stock.text("ssb")]
                self.r0[stock] *= factor
                self.n[self.setup.listed(stock)] *= factor
                self.b0[stock.text("ssb")] = stock.number("b0")
        self.earlier_ssb = self.b0

    def set_state(self, phase):
        for label, *row in phase.tables["n"]:
            (group,), numbers = self.setup.groups([label]), phase.values.get(label, np.array(row, float))
            if phase.type == "cinitial":
                total = self.n[group].sum(0)
                self.n[group] *= numbers / np.where(total > 0, total, 1)
            else:
                self.n[group[0], self.age_range(phase)] = numbers
        if phase.type == "cinitial":
            state = self.n.copy()
            self.earlier_ssb = self.cycle()
            self.n = state

    def advance(self, year):
        self.year, self.biology, self.removals = year, Biology(self.setup, year), {}
        self.cycle()

    def cycle(self, excluded=()):
        """Run one year, and return each stock's SSB."""
        ssb = {}
        for step in self.setup.steps:
            self.step, start, end, is_open = step, None, None, False
            for process in self.setup.processes[self.step]:
                before = self.n.copy()
                if process.label not in excluded:
                    self.apply(process)
                after = self.n.copy()
                self.around_process[self.step, process.label] = before, after
                is_open = is_mortality(process) or (is_open and process.type == "tag_by_length")
                if is_open:
                    start, end = before if start is None else start, after
            self.around_block[self.step] = (after, after) if start is None else (start, end)
            for label in self.ssb:
                quantity = self.setup.get("derived_quantity", label)
                if quantity.text("time_step") == self.step:
                    ssb[label] = self.derive(quantity)
                    if self.year:
                        self.ssb[label][self.year] = ssb[label]
        return ssb

    def derive(self, block):
        start, end = (
            sum(
                np.sum(n[c] * s * (self.biology.weight(c, self.step) if block.type == "biomass" else 1))
                for c, s in self.selected(block)
            )
            for n in self.around_block[self.step]
        )
        p = block.number("time_step_proportion", 0.5)
        if block.text("time_step_proportion_method", "") == "weighted_product":
            return start ** (1 - p) * end**p
        return (1 - p) * start + p * end

    def apply(self, process):
        match process.type:
            case "ageing":
                for c in self.setup.listed(process):
                    oldest = self.n[c, -1]
                    self.n[c] = [0, *self.n[c, :-1]]
                    self.n[c, -1] += oldest * self.setup.age_plus
            case "recruitment_beverton_holt" | "recruitment_ricker":
                self.recruit(process)
            case "transition_category" | "maturation":
                self.move(process)
            case "mortality_constant_rate":
                self.n *= np.exp(-self.natural_mortality(process))
            case "mortality_instantaneous" | "mortality_instantaneous_retained":
                self.fish(process)
            case "mortality_event" | "mortality_event_biomass":
                if self.year in process.integers("years"):
                    self.fish_at_once(process)
            case "tag_by_length" | "tag_by_age":
                if self.year in process.integers("years"):
                    self.tag(process)
            case "tag_loss" | "tag_loss_empirical":
                if self.year and self.year >= process.number("year"):
                    self.shed(process)
            case other:
                assert other == "null_process", other

    def selected(self, block, categories="categories", key="selectivities"):
        """Pairs of a category and its selectivity in this step."""
        listed = self.setup.listed(block, categories)
        labels = each(block.words[key], len(listed))
        return [(c, self.biology.selectivity(s, c, self.step)) for c, s in zip(listed, labels, strict=True)]

    def share(self, process):
        steps = [step for step in self.setup.steps if process in self.setup.processes[step]]
        return each(process.numbers("time_step_proportions", 1), len(steps))[steps.index(self.step)]

    def age_range(self, block):
        return (self.setup.ages >= block.number("min_age")) & (self.setup.ages <= block.number("max_age"))

    def offset(self, stock):
        """Years from spawning to recruitment."""
        if "ssb_offset" in stock:
            return int(stock.number("ssb_offset"))
        steps, processes = self.setup.steps, self.setup.processes
        step = self.setup.get("derived_quantity", stock.text("ssb")).text("time_step")
        within = next((i for i, p in enumerate(processes[step]) if is_mortality(p)), len(processes[step]))
        spawning = sum(len(processes[other]) for other in steps[: steps.index(step)]) + within - 0.5
        recruiting, ageing = self.order.index(stock), [p.type for p in self.order].index("ageing")
        age = int(stock.number("age", self.setup.ages[0]))
        return age + (recruiting + 1 < ageing < spawning) - (spawning < ageing < recruiting)

    def year_class_strength(self, stock):
        if "ycs_values" in stock:
            raw = dict(zip(stock.integers("ycs_years"), stock.numbers("ycs_values"), strict=True))
            year, standardised = self.year - self.offset(stock), stock.integers("standardise_ycs_years")
        else:
            raw = dict(zip(self.setup.years, stock.numbers("recruitment_multipliers"), strict=True))
            year, standardised = self.year, stock.integers("standardise_years")
        return raw[year] / (np.mean([raw[y] for y in standardised]) if year in standardised else 1)

    def recruit(self, stock):
        recruits, label = self.r0[stock], stock.text("ssb")
        if self.year:
            spawned, h = self.year - self.offset(stock), stock.number("steepness", 1)
            ssb = self.earlier_ssb[label] if spawned < self.setup.years[0] else self.ssb[label][spawned]
            x = ssb / self.b0[label]
            if stock.type == "recruitment_ricker":
                recruits *= x * (5 * h) ** (1.25 * (1 - x))
            else:
                recruits *= x / (1 - (5 * h - 1) / (4 * h) * (1 - x))
            recruits *= self.year_class_strength(stock)
        age = int(stock.number("age", self.setup.ages[0])) - self.setup.ages[0]
        for c, share in zip(self.setup.listed(stock), stock.numbers("proportions"), strict=True):
            self.n[c, age] += recruits * share

    def move(self, process):
        sources, before = self.selected(process, "from"), self.n.copy()
        if process.type == "maturation":
            years = process.integers("years")
            rates = [process.numbers("rates")[years.index(self.year) if self.year in years else -1]]
        else:
            rates = process.numbers("proportions")
        targets = self.setup.listed(process, "to")
        for (c, s), to, rate in zip(sources, targets, each(rates, len(sources)), strict=True):
            self.n[c] -= before[c] * rate * s
            self.n[to] += before[c] * rate * s

    def natural_mortality(self, process):
        key = "relative_m_by_age" if "relative_m_by_age" in process else "selectivities"
        pairs, share, m = self.selected(process, key=key), self.share(process), np.zeros_like(self.n)
        for (c, s), rate in zip(pairs, each(process.numbers("m"), len(pairs)), strict=True):
            m[c] = rate * s * share
        return m

    def weights(self):
        return np.array([self.biology.weight(c, self.step) for c in range(len(self.n))])

    def fisheries(self, process):
        """For each fishery with a catch now: its row, that catch, and the shares of fish caught, kept and killed."""
        (names, *catches), (header, *rows) = process.tables["catches"], process.tables["method"]
        catches = next((dict(zip(names, r, strict=True)) for r in catches if r[0] == str(self.year)), {})
        found = {}
        for row in (dict(zip(header, words, strict=True)) for words in rows):
            catch = float(catches.get(row["method"], 0))
            if row["time_step"] != self.step or not catch:
                continue
            _, _, caught, kept, killed = found.setdefault(
                row["method"], (row, catch, *np.zeros((3, *self.n.shape)))
            )
            for c in (c for group in self.setup.groups([row["category"]]) for c in group):
                s, r, d = (
                    self.biology.selectivity(row[key], c, self.step) if key in row else 1
                    for key in ("selectivity", "retained_selectivity", "discard_mortality_selectivity")
                )
                caught[c], kept[c], killed[c] = s, s * r, s * (r + d * (1 - r))
        return found

    def fish(self, process):
        half = np.exp(-self.natural_mortality(process) / 2)
        middle, fisheries, u = self.n * half, self.fisheries(process), {}
        for name, (row, catch, _, kept, _) in fisheries.items():
            by_weight = row.get("biomass", process.text("biomass", "true")).lower().startswith("t")
            is_rate = row.get("u", "false").lower().startswith("t")
            u[name] = (
                catch if is_rate else catch / np.sum(middle * kept * (self.weights() if by_weight else 1))
            )

        def exploitation():
            return sum(u[name] * killed for name, (*_, killed) in fisheries.items())

        wanted = exploitation()
        for name, (row, catch, caught, kept, _) in fisheries.items():
            pressure = wanted[caught.any(axis=1)].max()
            if pressure > float(row["u_max"]):
                u[name] *= float(row["u_max"]) / pressure
                self.penalise(row["penalty"], catch, catch * float(row["u_max"]) / pressure)
            self.removals[process.label, name, self.step] = u[name] * middle * caught, u[name] * middle * kept
        self.n = middle * half * (1 - exploitation())

    def fish_at_once(self, process):
        catch = process.numbers("catches")[process.integers("years").index(self.year)]
        s = np.zeros_like(self.n)
        for c, selectivity in self.selected(process):
            s[c] = selectivity
        vulnerable = np.sum(self.n * s * (self.weights() if process.type.endswith("biomass") else 1))
        u = min(catch / vulnerable, process.number("u_max", 0.99))
        if u < catch / vulnerable:
            self.penalise(process.text("penalty", "none"), catch, u * vulnerable)
        self.n *= 1 - u * s

    def penalise(self, label, catch, taken):
        if label != "none":
            block = self.setup.get("penalty", label)
            gap = np.log(catch / taken) if block.flag("log_scale", False) else catch - taken
            self.penalties[f"penalty->{label}"] += block.number("multiplier", 1) * gap**2

    def tag(self, process):
        sources, years = self.selected(process, "from"), process.integers("years")
        if "numbers" in process.tables:
            released = process.row("numbers", self.year)
        else:
            count = each(process.numbers("n"), len(years))[years.index(self.year)]
            released = count * process.row("proportions", self.year)
        # The fish on offer, by category, age and class of the release table.
        if process.type == "tag_by_length":
            classes = [self.biology.bins(c, self.step, process) for c, _ in sources]
        else:
            classes = [np.eye(len(self.setup.ages))[:, self.age_range(process)]] * len(sources)
        offered = np.array([(self.n[c] * s)[:, None] * p for (c, s), p in zip(sources, classes, strict=True)])
        tagged = (offered * released / np.where(released > 0, offered.sum((0, 1)), 1)).sum(2)
        if process.text("compatibility_option", "") == "casal":
            present = self.n[[c for c, _ in sources]]
            tagged = tagged.sum(0) * present / np.maximum(present.sum(0), 1e-300)
        for (c, _), to, fish in zip(sources, self.setup.listed(process, "to"), tagged, strict=True):
            dying = process.number("initial_mortality", 0)
            if "initial_mortality_selectivity" in process:
                dying *= self.biology.selectivity(process.text("initial_mortality_selectivity"), c, self.step)
            self.n[c] -= fish
            self.n[to] += fish * (1 - dying)

    def untagged(self, category):
        """A tagged category's twin: its name with the part that a release changes put back."""
        release, names = next(p for p in self.order if p.type.startswith("tag_by")), self.setup.names
        old, new = (names[self.setup.listed(release, key)[0]].split(".") for key in ("from", "to"))
        parts = zip(names[category].split("."), old, new, strict=True)
        return names.index(".".join(own if before == after else before for own, before, after in parts))

    def shed(self, process):
        pairs, rates = self.selected(process), process.numbers("tag_loss_rate")
        t = self.year - process.number("year")
        if process.type == "tag_loss_empirical":
            liberty = process.integers("years_at_liberty")
            rates = [each(rates, len(liberty))[liberty.index(t)] if t in liberty else 0]
        elif process.text("tag_loss_type", "single") == "double":
            earlier, now = (1 - (1 - np.exp(-rates * max(time, 0))) ** 2 for time in (t - 1, t))
            rates = np.log(earlier / now)
        for (c, s), rate in zip(pairs, each(rates, len(pairs)), strict=True):
            lost = self.n[c] * (1 - np.exp(-rate * s * self.share(process)))
            self.n[c] -= lost
            self.n[self.untagged(c)] += lost


def is_mortality(process):
    return process.type.startswith(("mortality", "tag_loss"))
