"""Make a small network and a question from a seed. Each feature writes itself twice: as Antimony, and as functions.

X is made and lost. It may make Y, which may act back on it. To add a feature, write a method and list it in
`_Builder.build`.
"""

import numpy as np
from scipy import stats

from tests.crosscheck.reference import Case, Happening, Output, Reaction

MOST_DOSED = 8


def random_case(seed, moments_only=False):
    """With `moments_only`, the question is one that the approximations take, at 5 to 15 molecules or more."""
    return _Builder(np.random.default_rng(seed), moments_only).build()


class _Builder:
    def __init__(self, random, moments_only):
        self.random, self.case, self.moments_only = random, Case(), moments_only
        self.is_steady = self.chance(0.18)
        self.has_y = self.chance(0.65)
        self.size = self.between(5, 15) if moments_only or self.chance(0.3) else self.between(1, 5)
        if moments_only and not self.has_y:
            self.size *= self.pick(1, 2, 4)
        self.end = self.between(1, 2.5)
        # Times lie apart, and none is on an edge of another feature.
        shares = random.permutation([0.13, 0.24, 0.35, 0.61, 0.78]).tolist()
        self.free_times = [round(self.end * share, 3) for share in shares]
        self.making = ["k"]
        self.making_rates, self.making_paces = [lambda p, s: p.k], []

    def build(self):
        case = self.case
        case.lines += ["compartment V", "substanceOnly species X in V" + ", Y in V" * self.has_y]
        case.lines += ["substanceOnly Y"] * self.has_y
        case.times = [np.inf] if self.is_steady else [round(self.end / 2, 3), self.end][self.pick(0, 1) :]
        case.tops = (int(2 * self.size + 20), int(1.5 * self.size + 16) * self.has_y)
        self.compartment()
        self.start()
        self.one_of(None, self.switch, self.delayed_switch, *self.timed_inputs())
        if self.has_y:
            self.second_species()
        elif self.chance(0.4):
            self.self_activation()
        self.first_species()
        self.one_of(None, None, self.dose, *self.unless_moments(self.partition, self.reset))
        self.state_output()
        if self.is_steady or self.moments_only or self.chance(0.3):
            self.state_output()
        else:
            self.one_of(self.total, self.firings, self.passage, self.many_firings, self.hybrid)
        if not self.moments_only:
            self.one_of(None, None, self.quantile, *(self.autocorrelation, self.period) * self.is_steady)
        # These come last, as the reference may have reactions for them that the model lacks.
        self.one_of(None, None, None, self.bursts, *self.unless_moments(self.fixed_delay, self.drawn_delay))
        case.outputs = list({output.text: output for output in case.outputs}.values())
        return case

    def chance(self, share):
        return self.random.random() < share

    def between(self, low, high):
        return float(f"{self.random.uniform(low, high):.3g}")

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def one_of(self, *features):
        if feature := self.pick(*features):
            self.case.features.append(feature.__name__)
            feature()

    def unless_moments(self, *features):
        return () if self.moments_only else features

    def timed_inputs(self):
        if self.is_steady:
            return ()
        return self.wave, self.pulse, self.decaying_drug, *self.unless_moments(self.infusion, self.duty_cycle)

    def reaction(self, text, jump, rate, **more):
        self.case.lines.append(f"R{len(self.case.reactions)}: {text}")
        self.case.reactions.append(Reaction(jump, rate, **more))

    def happening(self, name, **effects):
        """Add a parameter that is the time of something."""
        self.case.values[name] = self.free_times.pop()
        self.case.happenings.append(Happening(name, lambda p: getattr(p, name), **effects))

    def times_making(self, text, pace):
        self.making.append(text)
        self.making_paces.append(pace)

    # The compartment, and the state at time 0.

    def compartment(self):
        self.case.volume = self.pick(1.0, self.between(0.6, 2))
        self.case.lines.append(f"V = {self.case.volume}")
        self.one_of(None, None, self.resizing, *[self.growing] * (not self.is_steady))

    def resizing(self):
        def change(p, clock):
            clock.volume = 1.5 * clock.volume
            clock.level = clock.level / 1.5 if "decaying_drug" in self.case.features else clock.level

        self.case.lines.append("at (time >= tv): V = 1.5*V")
        self.happening("tv", change=change)

    def growing(self):
        self.case.values["mu"] = self.between(0.1, 0.4)
        self.case.lines.append("V' = mu*V")
        self.case.volume_rate = lambda p, clock: p.mu * clock.volume

    def start(self):
        x, self.y0 = (int(self.size * self.pick(0, 0.5, 1)) for _ in range(2))
        self.y0 *= self.has_y
        self.case.lines += [f"X = {x}"] + [f"Y = {self.y0}"] * self.has_y
        self.case.start = lambda p, s: (s.x == x) * (s.y == self.y0)
        self.one_of(None, None, None, self.named_start, *self.unless_moments(self.random_start, self.two_kinds))

    def named_start(self):
        self.case.values["x0"] = int(self.size) + 1
        self.case.whole.add("x0")
        self.case.lines.append("X = x0")
        self.case.start = lambda p, s: (s.x == p.x0) * (s.y == self.y0)

    def random_start(self):
        self.case.values["m"] = self.between(0.5, 1) * self.size
        self.case.lines.append("X = poisson(m)")
        self.case.start = lambda p, s: stats.poisson.pmf(s.x, p.m) * (s.y == self.y0)

    def two_kinds(self):
        start, self.case.kinds = self.case.start, 2
        self.case.values["q"] = self.between(0.1, 0.7)
        self.case.lines.append("b = bernoulli(q)")
        self.case.start = lambda p, s: start(p, s) * np.where(s.kind, p.q, 1 - p.q)
        self.making.append("(0.5 + b)")
        self.making_rates.append(lambda p, s: 0.5 + s.kind)

    # Inputs, each a factor on the rate at which X is made.

    def switch(self):
        self.case.values["w"] = self.between(0.2, 1.5)
        self.happening("ts")
        self.times_making("piecewise(1, time < ts, w)", lambda p, clock: p.w if "ts" in clock.past else 1.0)

    def delayed_switch(self):
        time = self.free_times.pop()
        self.case.values |= {"w": self.between(0.2, 1.5), "wait": round(time / 2, 4)}
        self.case.lines += ["u = 1", f"at wait after (time >= {time / 2!r}): u = w"]
        self.case.happenings.append(Happening("wait", lambda p: time / 2 + p.wait))
        self.times_making("u", lambda p, clock: p.w if "wait" in clock.past else 1.0)

    def wave(self):
        self.case.values["om"] = self.between(1, 6)
        self.times_making("(1 + 0.6*sin(om*time))", lambda p, clock: 1 + 0.6 * np.sin(p.om * clock.time))

    def pulse(self):
        centre, width = self.free_times.pop(), self.pick(0.1, 0.002)
        self.case.values["a"] = self.between(0.1, 0.3) / width
        for edge in np.arange(-4, 5, 2) if width < 0.1 else ():  # the reference stops there, and so sees the pulse
            self.case.happenings.append(Happening("edge", lambda p, edge=edge: centre + edge * width))
        self.case.longest_step = 0.1
        self.times_making(
            f"(1 + a*exp(-((time - {centre})/{width})^2))",
            lambda p, clock: 1 + p.a * np.exp(-(((clock.time - centre) / width) ** 2)),
        )

    def decaying_drug(self):
        self.case.values["r"] = self.between(0.2, 1.5)
        self.case.lines += ["species $u in V", "u = 1", "u' = -r*u"]
        self.case.level_rate = lambda p, clock: -p.r * clock.level
        self.times_making("u", lambda p, clock: clock.level)

    def infusion(self):
        def bolus(p, clock):
            clock.level = clock.level + 0.5

        self.case.values["r"] = self.between(0.5, 2)
        self.case.lines += ["u = 1", "u' = 0.5 - r*u/(1 + u)", "at (time >= tb): u = u + 0.5"]
        self.case.level_rate = lambda p, clock: 0.5 - p.r * clock.level / (1 + clock.level)
        self.happening("tb", change=bolus)
        self.times_making("u", lambda p, clock: clock.level)

    def duty_cycle(self):
        def toggle(p, clock):
            clock.past ^= {"off"}

        self.case.values["w"] = self.between(0.1, 0.6)
        edges = [edge for edge in (0.4137, 1.0, 1.4137, 2.0, 2.4137) if edge < self.end]
        edges = [edge + 1e-9 * (edge in self.case.times) for edge in edges]
        self.case.happenings += [Happening("edge", lambda p, edge=edge: edge, change=toggle) for edge in edges]
        text = "piecewise(1, time - floor(time) < 0.4137, w)"
        self.times_making(text, lambda p, clock: p.w if "off" in clock.past else 1.0)

    # Reactions.

    def first_species(self):
        burst, values = self.pick(1, 1, 2), self.case.values
        values["d"] = self.between(0.6, 1.5)
        values["k"] = round(self.size * values["d"] / burst, 2)
        self.reaction(
            f"=> {burst} X; {'*'.join(self.making)}",
            (burst, 0),
            lambda p, s: np.prod(np.broadcast_arrays(*(rate(p, s) for rate in self.making_rates)), axis=0),
            pace=lambda p, clock: np.prod([pace(p, clock) for pace in self.making_paces], axis=0),
        )
        self.reaction("X => ; d*X", (-1, 0), lambda p, s: p.d * s.x)
        self.one_of(None, None, self.pair_loss)

    def pair_loss(self):
        self.case.values["g"] = round(self.between(0.1, 0.5) / self.size, 4)
        self.reaction(
            "2 X => ; g*X*(X - 1)/V",
            (-2, 0),
            lambda p, s: p.g * s.x * (s.x - 1),
            pace=lambda p, clock: 1 / clock.volume,
        )

    def self_activation(self):
        n = self.pick(1, 2, 4)
        self.case.features.append("self_activation")
        self.case.values["K"] = round(self.size * self.between(0.4, 1), 2)
        self.making.append(f"(0.15 + 1.3*X^{n}/(K^{n} + X^{n}))")
        self.making_rates.append(lambda p, s: 0.15 + 1.3 * s.x**n / (p.K**n + s.x**n))

    def second_species(self):
        self.case.values |= {"c": self.between(0.4, 1), "e": self.between(0.8, 1.5)}
        if self.chance(0.6):
            self.reaction("=> Y; c*X", (0, 1), lambda p, s: p.c * s.x)
        else:
            self.reaction("X => Y; c*X", (-1, 1), lambda p, s: p.c * s.x)
        self.reaction("Y => ; e*Y", (0, -1), lambda p, s: p.e * s.y)
        self.one_of(None, None, self.repression, self.repression, self.annihilation, self.saturated_loss)

    def repression(self):
        n = self.pick(1, 2, 4)
        self.case.values["K"] = round(self.size * self.between(0.4, 1), 2)
        self.making.append(f"1/(1 + (Y/K)^{n})")
        self.making_rates.append(lambda p, s: 1 / (1 + (s.y / p.K) ** n))

    def annihilation(self):
        self.case.values["h"] = round(self.between(0.2, 1) / self.size, 4)
        self.reaction(
            "X + Y => ; h*X*Y/V", (-1, -1), lambda p, s: p.h * s.x * s.y, pace=lambda p, clock: 1 / clock.volume
        )

    def saturated_loss(self):
        half = round(self.size * self.between(0.1, 1), 2)
        self.case.values["h"] = round(self.between(0.2, 0.6) * self.size, 2)
        self.reaction(f"Y => ; h*Y/({half} + Y)", (0, -1), lambda p, s: p.h * s.y / (half + s.y))

    # One more way to make X.

    def extra_source(self, option, formula):
        self.case.values["k2"] = self.between(0.3, 1)
        self.case.lines.append("extra: => X; k2")
        self.case.options[option]["extra"] = formula

    def bursts(self):
        self.case.values["B"] = self.between(0.3, 0.6)
        formula, sizes, odds = self.pick(
            ("geometric(B)", range(20), lambda n, p, s: stats.geom.pmf(n + 1, 1 / (1 + p.B))),
            ("1 + 2*poisson(B)", range(1, 21, 2), lambda n, p, s: stats.poisson.pmf(n // 2, p.B)),
            ("binomial(4, B)", range(5), lambda n, p, s: stats.binom.pmf(n, 4, p.B)),
            ("poisson(6*B/(3 + X))", range(13), lambda n, p, s: stats.poisson.pmf(n, 6 * p.B / (3 + s.x))),
        )
        self.extra_source("bursts", formula)
        self.case.reactions.append(Reaction((1, 0), lambda p, s: p.k2, sizes=sizes, odds=odds))

    def fixed_delay(self):
        """A steady source whose products come late is one that starts late."""
        self.extra_source("delays", "lag")
        self.happening("lag")
        self.case.reactions.append(
            Reaction((1, 0), lambda p, s: p.k2, pace=lambda p, clock: 1.0 * ("lag" in clock.past))
        )

    def drawn_delay(self):
        """In the reference, y counts what is on its way."""
        if self.has_y:
            return self.fixed_delay()
        self.extra_source("delays", "exponential(out)")
        self.case.values["out"] = self.between(1, 3)
        self.case.tops = self.case.tops[0], 10
        self.case.reactions += [Reaction((0, 1), lambda p, s: p.k2), Reaction((1, -1), lambda p, s: p.out * s.y)]

    # Events on the counts.

    def dose(self):
        self.case.values["D"] = int(self.random.integers(1, MOST_DOSED))
        self.case.whole.add("D")
        self.case.lines.append("at (time >= td): X = X + D")
        self.happening("td", outcomes=lambda p, s: [(n == p.D, s.x + n, s.y) for n in range(MOST_DOSED + 1)])

    def partition(self):
        self.case.values["f"] = self.between(0.3, 0.8)
        self.case.lines.append("at (time >= td): X = binomial(X, f)")
        self.happening(
            "td", outcomes=lambda p, s: [(stats.binom.pmf(n, s.x, p.f), n, s.y) for n in range(s.x.max() + 1)]
        )

    def reset(self):
        self.case.reset_from = int(self.size) + 3
        self.case.lines.append(f"at (X >= {self.case.reset_from}), t0=false: X = 0")

    # Outputs.

    def output(self, text, value, fixed_time=None):
        self.case.outputs.append(Output(text, value, fixed_time))

    def state_output(self):
        name = self.pick("X", "Y") if self.has_y else "X"
        level = int(self.size * 0.6) + 1

        def count(s):
            return getattr(s, name.lower())

        def variance(mean, of=count):
            return mean(lambda s: of(s) ** 2) - mean(of) ** 2

        def covariance(mean):
            return mean(lambda s: s.x * s.y) - mean(lambda s: s.x) * mean(lambda s: s.y)

        def correlation(mean):
            return covariance(mean) / np.sqrt(variance(mean, lambda s: s.x) * variance(mean, lambda s: s.y))

        options = {
            name: lambda mean, p, clock: mean(count),
            f"{name}/V": lambda mean, p, clock: mean(count) / clock.volume,
            f"{name}^2": lambda mean, p, clock: mean(lambda s: count(s) ** 2),
            f"var({name})": lambda mean, p, clock: variance(mean),
            f"fano({name})": lambda mean, p, clock: variance(mean) / mean(count),
            f"cv({name})": lambda mean, p, clock: np.sqrt(variance(mean)) / mean(count),
        }
        if self.has_y:
            options["cov(X, Y)"] = lambda mean, p, clock: covariance(mean)
            options["corr(X, Y)"] = lambda mean, p, clock: correlation(mean)
        if not self.moments_only:
            options[f"{name} >= {level}"] = lambda mean, p, clock: mean(lambda s: count(s) >= level)
        self.output(*self.pick(*options.items()))

    def quantile(self):
        level = self.pick(0.2, 0.5, 0.85)

        def joined(mean, p, clock):
            chances = np.array([mean(lambda s, top=top: s.x <= top) for top in range(-1, 2 * self.case.tops[0])])
            above = np.argmax(chances >= level, axis=0)
            lower, upper = np.take_along_axis(chances, np.array([above - 1, above]), axis=0)
            return above - 2 + (level - lower) / (upper - lower)

        self.output(f"quantile(X, {level})", joined)

    def autocorrelation(self):
        lag = self.between(0.2, 1)

        def correlation(mean, p, clock):
            centre = mean(lambda s: s.x)
            return (clock.lagged(lag) - centre**2) / (mean(lambda s: s.x**2) - centre**2)

        self.output(f"autocorr(X, {lag})", correlation)

    def period(self):
        """The mark is 1 from when X was low until it is high. A period is one over the rate at which marks fall."""
        case, low, high = self.case, int(0.3 * self.size), int(0.6 * self.size) + 2
        case.marks, case.marked = 2, lambda x, y, mark, fired: np.where(x >= high, 0, np.where(x <= low, 1, mark))
        self.output(f"period(X, {low}, {high})", lambda mean, p, clock: 1 / clock.falling_marks())

    def output_of_total(self, text, scale=lambda clock: 1.0):
        def total(mean, power=1):
            return mean(lambda s: 1, power)

        if self.chance(0.6):
            self.output(text, lambda mean, p, clock: total(mean) * scale(clock))
        else:
            self.output(f"var({text})", lambda mean, p, clock: (total(mean, 2) - total(mean) ** 2) * scale(clock) ** 2)

    def total(self):
        text, self.case.growth = self.pick(
            ("X", lambda p, s, clock: s.x),
            ("X/V", lambda p, s, clock: s.x / clock.volume),
            ("X*time", lambda p, s, clock: s.x * clock.time),
            ("X >= 2", lambda p, s, clock: 1.0 * (s.x >= 2)),
        )
        if self.chance(0.5):
            self.output_of_total(f"integral({text})")
        else:
            self.output_of_total(f"average({text})", lambda clock: 1 / clock.time)

    def firings(self):
        number = self.random.integers(len(self.case.reactions))
        self.case.reactions[number].counted = 1
        self.output_of_total(f"firings(R{number})")

    def hybrid(self):
        self.case.values["s"] = self.between(0.5, 2)
        self.case.lines += ["z = 0", "z' = X - s*z"]
        self.case.growth, self.case.fading = (lambda p, s, clock: s.x), (lambda p: p.s)
        self.output_of_total("z")

    def passage(self):
        case, level = self.case, int(self.size) + 2
        case.marks, case.marked = 2, lambda x, y, mark, fired: np.maximum(mark, x >= level)
        deadline = round(0.43 * self.end, 3)
        form = self.pick("ever", "peak", "deadline", "time")
        if form == "time":
            case.growth = lambda p, s, clock: 1 - s.mark
            self.output_of_total(f"time_until(X >= {level})")
            return
        texts = {
            "ever": f"ever(X >= {level})",
            "peak": f"peak(X) >= {level}",
            "deadline": f"time_until(X >= {level}) <= {deadline}",
        }
        self.output(
            texts[form], lambda mean, p, clock: mean(lambda s: s.mark), deadline if form == "deadline" else None
        )

    def many_firings(self):
        case, number, least = self.case, self.random.integers(len(self.case.reactions)), self.pick(1, 2, 3)
        case.marks, case.marked = least + 1, lambda x, y, mark, fired: np.minimum(mark + (fired == number), least)
        self.output(f"firings(R{number}) >= {least}", lambda mean, p, clock: mean(lambda s: s.mark == least))
