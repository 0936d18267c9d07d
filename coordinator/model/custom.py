"""A user's `Problem`, split among the nodes. y = (the variables, one price for each constraint)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import msgpack
import numpy as np

from coordinator.model.base import Model, Part
from coordinator.model.derivatives import check_derivatives
from coordinator.model.efficiency import equivalent_share
from coordinator.scenario import Scenario
from node_agent import plugins
from node_agent.arrays import Floats, Ints, Mask
from node_agent.errors import InputError
from node_agent.kinds import build
from node_agent.problem.specs import SharedSpec, TermSpec, TermsSpec, VariableSpec
from node_agent.problem.statement import Problem, Use, Variable
from node_agent.problem.terms import PlacedTerm, TermBlock

BISECTIONS = 30


class CustomModel(Model):
    def __init__(self, scenario: Scenario, epsilon: float, problem: type[Problem]) -> None:
        super().__init__(scenario, epsilon)
        try:
            self.problem = problem(scenario)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"problem {problem.name!r} failed: {plugins.describe(error)}") from error
        self._variables = list(self.problem.variables.values())
        if not self.problem.utilities:
            raise InputError(f"problem {problem.name!r} has no utility")
        self.size = len(self._variables) + len(self.problem.constraints)
        rates = [variable for variable in self._variables if variable.rate] or self._variables
        self.has_rates = rates[0].rate
        self.rate_ids = tuple(variable.name for variable in rates)
        self.rates = np.array([variable.number for variable in rates])
        self.constraints = [(use.family, use.name) for use in self.problem.constraints]
        whole = self.whole(self.epsilon, 0.0)
        self._utilities, self._constraints = whole.utilities, whole.constraints
        check_derivatives(self.problem, scenario)

    def _block(
        self,
        own: Sequence[Variable],
        copies: Sequence[Variable],
        utilities: Sequence[Use],
        constraints: Sequence[Use],
        links: Sequence[int],
        epsilon: float,
        backoff: float,
    ) -> TermsSpec:
        place = {variable: at for at, variable in enumerate(own)}
        place |= {variable: at for at, variable in enumerate(copies, len(own) + len(constraints))}
        known = {link: at for at, link in enumerate(links)}
        return {
            "kind": "terms",
            "subbands": self.scenario.subbands,
            "ridge": [0.0 if variable.rate else epsilon for variable in own],
            "positive": [variable.positive for variable in (*own, *copies)],
            "utilities": [_term(use, place, known) for use in utilities],
            "constraints": [_term(use, place, known) for use in constraints],
            "epsilon": epsilon,
            "backoff": backoff,
        }

    def whole(self, epsilon: float, backoff: float) -> TermBlock:
        problem, links = self.problem, range(len(self.scenario.links))
        spec = self._block(
            self._variables, [], problem.utilities, problem.constraints, links, epsilon, backoff
        )
        return build(TermBlock, spec | {"caps": [variable.cap for variable in self._variables]})

    def _parts(self) -> list[Part]:
        """A variable is shared if another node's term reads it. Its owner's terms then use a copy too."""
        problem, algorithm = self.problem, self.scenario.algorithm
        uses = [*problem.utilities, *problem.constraints]
        shared = {variable for use in uses for variable in use.variables if variable.owner != use.owner}
        variables, utilities, prices = defaultdict(list), defaultdict(list), defaultdict(list)
        for variable in self._variables:
            variables[variable.owner].append(variable)
        for use in problem.utilities:
            utilities[use.owner].append(use)
        for number, use in enumerate(problem.constraints):
            prices[use.owner].append(number)

        parts = []
        for node in self.nodes:
            constraints = [problem.constraints[number] for number in prices[node]]
            links = sorted({link for use in (*utilities[node], *constraints) for link in use.links})
            alone = {
                v: [u for u in utilities[node] if u.variables == (v,)] for v in variables[node] if v in shared
            }
            inner = [
                use for use in utilities[node] if len(use.variables) > 1 or use.variables[0] not in shared
            ]
            own = [variable for variable in variables[node] if variable not in shared]
            read = {variable for use in (*inner, *constraints) for variable in use.variables}
            copies = sorted(read & shared, key=lambda variable: variable.number)
            block = self._block(own, copies, inner, constraints, links, self.epsilon, algorithm.backoff)
            places = [v.number for v in own] + [len(self._variables) + number for number in prices[node]]
            owned: dict[int, SharedSpec] = {
                v.number: self._shared(v, terms, links) for v, terms in alone.items()
            }
            parts.append(
                Part(block, np.array(places, dtype=np.intp), [v.number for v in copies], owned, links)
            )
        return parts

    def _shared(self, variable: Variable, utilities: Sequence[Use], links: Sequence[int]) -> VariableSpec:
        known = {link: at for at, link in enumerate(links)}
        return {
            "kind": "variable",
            "subbands": self.scenario.subbands,
            "utilities": [_term(use, {variable: 0}, known) for use in utilities],
            "ridge": 0.0 if variable.rate else self.epsilon,
            "positive": variable.positive,
            "cap": variable.cap,
        }

    def cold(self) -> Floats:
        return np.array([variable.start for variable in self._variables] + [0.1] * len(self.constraints))

    def mild_gains(self) -> Floats:
        return 10.0 ** (np.array([link.snr_db for link in self.scenario.links]) / 10.0)

    def _set_gains(self, gains: Floats) -> None:
        for term in (*self._utilities, *self._constraints):
            term.set_gains(gains)

    def _values(self, terms: Sequence[PlacedTerm], y: Floats, gains: Floats) -> Floats:
        values = np.empty((len(y), len(terms)))
        for slot in range(len(y)):
            self._set_gains(gains[slot])
            values[slot] = [term.value(y[slot]) for term in terms]
        return values

    def slack(self, y: Floats, gains: Floats) -> Floats:
        return self._values(self._constraints, y, gains)

    def utility(self, y: Floats, gains: Floats, active: Mask | bool = True) -> Floats:
        return self._values(self._utilities, y, gains).sum(axis=1)

    def deliver(self, y: Floats, gains: Floats) -> Floats:
        """Each broken constraint scales down the variables that strain it. A variable takes its worst."""
        delivered = y.copy()
        for slot, values in enumerate(y):
            self._set_gains(gains[slot])
            for term in self._constraints:
                if term.value(values) < 0.0:
                    np.minimum(delivered[slot], _shrink(term, values), out=delivered[slot])
        return delivered

    def efficiency(self, delivered: Floats, optimal_rates: Floats, gains: Floats) -> Floats:
        """The variables that are not rates stay as delivered."""
        terms = [term for term in self._utilities if np.isin(term.variables, self.rates).any()]

        def gap(rows: Ints, shares: Floats) -> tuple[Floats, Floats]:
            scaled, sums = np.zeros(self.size), np.zeros((len(rows), 2))
            for total, row, share in zip(sums, rows, shares, strict=True):
                self._set_gains(gains[row])
                y = delivered[row].copy()
                y[self.rates] = scaled[self.rates] = share * optimal_rates[row]
                for term in terms:
                    if (y[term.variables] != delivered[row, term.variables]).any():
                        total[0] += _worth(term, y) - _worth(term, delivered[row])
                    if (part := scaled[term.variables]).any():
                        total[1] += term.derivatives(y)[0] @ part
            return sums[:, 0], sums[:, 1]

        return equivalent_share(gap, len(delivered))

    def stopped_by(self, node: int) -> Ints:
        """Its variables, and those that strain its constraints."""
        name, cold = self.nodes[node], self.cold()
        places = {variable.number for variable in self._variables if variable.owner == name}
        self._set_gains(np.ones(len(self.scenario.links) * self.scenario.subbands))
        for use, term in zip(self.problem.constraints, self._constraints, strict=True):
            if use.owner == name:
                places.update(term.variables[term.derivatives(cold)[0] < 0.0].tolist())
        return np.array(sorted(places), dtype=np.intp)

    def allocation(self, y: Floats) -> dict[str, Floats]:
        return {"variables": y[:, : len(self._variables)]}

    def labels(self, array: str) -> tuple[str, ...]:
        return tuple(self.problem.variables) if array == "variables" else super().labels(array)


def _worth(term: PlacedTerm, values: Floats) -> float:
    try:
        return term.value(values)
    except (ArithmeticError, ValueError):  # such as math.log(0)
        return -np.inf


def _shrink(term: PlacedTerm, values: Floats) -> Floats:
    straining = term.variables[term.derivatives(values)[0] < 0.0]
    trial, low, high = values.copy(), 0.0, 1.0
    for _ in range(BISECTIONS):
        middle = 0.5 * (low + high)
        trial[straining] = middle * values[straining]
        low, high = (middle, high) if term.value(trial) >= 0.0 else (low, middle)
    trial[straining] = low * values[straining]
    return trial


def _term(use: Use, place: Mapping[Variable, int], known: Mapping[int, int]) -> TermSpec:
    kind = type(use.term)
    if plugins.find("term", kind.__qualname__) is not kind:
        raise InputError(
            f"two terms are called {kind.__qualname__}; nodes find a term by its name, so rename one"
        )
    try:
        # The inline engine must see what a node process would, such as lists in place of tuples.
        attributes = msgpack.unpackb(msgpack.packb(vars(use.term)))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"the attributes of {use.name} must be numbers, text or lists of them: {error}"
        ) from None
    return {
        "term": kind.__qualname__,
        "module": kind.__module__,
        "attributes": attributes,
        "variables": [place[variable] for variable in use.variables],
        "links": [known[link] for link in use.links],
    }
