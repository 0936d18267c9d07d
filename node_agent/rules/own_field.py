# cython: infer_types=True
"""The computing behind `Local`: the field and Jacobian of all that one node owns."""

import numpy as np

from node_agent.arrays import Floats, Mask
from node_agent.numerics import vectors
from node_agent.numerics.entries import Entries
from node_agent.numerics.newton import Newton
from node_agent.numerics.views import Flags, Vector, as_floats, as_mask, copied, flags, vector, view
from node_agent.problem.share import Share
from node_agent.problem.stepper import Stepper
from node_agent.rules.value_mail import ValueMail

REFIT = 8  # on steady gains ε is fitted in one update of so many: these rules move slowly, and it costs time


class OwnField:
    """`Local` explains each name. The arrays that it returns are the caller's to keep."""

    is_price: Mask
    flat: Floats
    _share: Share
    _mail: ValueMail
    _stepper: Stepper  # it evaluates the block. The step is on other variables, so it has its own `_newton`
    _newton: Newton
    _live: Flags
    _floor_share: Vector
    _flat: Vector
    _before: Vector  # the values of the last `look`
    _coupled: bool
    _linearised: bool
    _fitted_for: int
    _looks: int
    # Room for arguments and results, each as an array and as its view.
    _arrays: tuple[Floats, Floats, Floats, Floats]
    _y: Vector
    _field: Vector
    _floor: Vector
    _result: Vector

    def __init__(self, share: Share, mail: ValueMail) -> None:
        block, n, size = share.block, share.block.size, share.size
        self._share, self._mail, self._stepper = share, mail, Stepper(block, share.scaled)
        self._live, self._before, self.flat = flags(np.ones(size)), vector(size), np.zeros(size)
        self._newton = Newton(block.matrix(len(share.shared)), self._live, False)
        self.is_price = np.append(as_mask(block.is_price)[:n], [v.is_price for v in share.shared]).astype(
            bool
        )
        self._floor_share = copied(np.append(as_floats(block.floor)[:n], [v.floor for v in share.shared]))
        self._arrays, self._flat = (
            (np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)),
            view(self.flat),
        )
        self._y, self._field, self._floor, self._result = map(view, self._arrays)
        self._coupled, self._fitted_for, self._looks = False, 0, 0

    def look(self, values: Vector) -> tuple[Floats, Floats, Floats]:
        """Evaluate the problem there. Returns y, the field and the floor."""
        share, stepper, mail, n = self._share, self._stepper, self._mail, self._share.block.size
        share.resume(values)
        fit = self._fitted_for != share.gains_version or self._looks % REFIT == 0
        self._fitted_for, self._looks, self._linearised = share.gains_version, self._looks + 1, False
        if fit:
            share.fit(values, False)
        share.evaluate(values)
        vectors.copy(values, stepper.values, n)
        mail.read(stepper.values, stepper.curvature)
        stepper.look(fit)
        for i in range(share.size):
            self._before[i], self._floor[i] = values[i], self._floor_share[i] * values[i]
            if i < n:
                self._y[i], self._field[i], self._live[i] = (
                    stepper.w[i],
                    stepper.field[i],
                    share.block.live[i],
                )
            else:
                self._y[i], self._field[i] = values[i], share.own[i - n] + mail.pull[i]
        if not (self._coupled and share.block.bilinear):
            mail.couple()
            for i in range(n):
                self._flat[i] = 1.0 if share.block.is_price[i] or mail.coupling[i] == 0.0 else 0.0
            self._coupled = True
        y, field, floor, _ = self._arrays
        return y.copy(), field.copy(), floor.copy()

    def leave(self, y: Floats, floor: Floats) -> Floats:
        """The node's values after a step to y."""
        stepper, n = self._stepper, self._share.block.size
        np.maximum(y, floor, out=self._arrays[3])
        vectors.copy(self._result, stepper.w, n)
        stepper.leave()
        vectors.copy(stepper.values, self._result, n)
        self._share.silence(self._result)
        return self._answer()

    def post(self, y: Vector) -> None:
        self._mail.post(self._before, y, self._stepper.field)

    def lead(self) -> Floats:
        self._mail.find_lead(self._result)
        return self._answer()

    def safe_damping(self) -> Floats:
        self._mail.find_safe_damping(self._result)
        return self._answer()

    def curvature(self) -> Floats:
        entries = self.entries()
        vectors.fill(self._result, 0.0)
        self._add_shared_curvature(self._result)
        for entry in range(entries.count):
            if entries.rows[entry] == entries.cols[entry]:
                self._result[entries.rows[entry]] += entries.values[entry]
        return self._answer()

    def off_diagonal(self, x: Floats) -> tuple[Floats, Floats]:
        entries, product, sums = self.entries(), self._field, self._result
        self._arrays[0][:] = x
        vectors.fill(product, 0.0)
        vectors.fill(sums, 0.0)
        for entry in range(entries.count):
            row, col = entries.rows[entry], entries.cols[entry]
            if row != col:
                product[row] -= entries.values[entry] * self._y[col]
                sums[row] += abs(entries.values[entry])
        return self._arrays[1].copy(), self._answer()

    def newton(self, y: Floats, field: Floats, floor: Floats, damping: Floats | float) -> Floats:
        arrays, newton = self._arrays, self._newton
        arrays[0][:], arrays[1][:], arrays[2][:], arrays[3][:] = y, field, floor, damping
        vectors.copy(self._result, newton.damping, len(self._result))
        self._add_shared_curvature(newton.damping)
        newton.entries = self.entries()
        newton.load()
        newton.step(self._field, self._y, self._floor, self._result)
        return self._answer()

    def entries(self) -> Entries:
        """Those of −J among the block's own variables. A shared variable has only a diagonal entry here:
        the rest is in its peers' pulls.
        """
        if not self._linearised:
            self._stepper.linearise()
            self._stepper.newton.entries.keep_within(self._share.block.size)
            self._linearised = True
        return self._stepper.newton.entries

    def _add_shared_curvature(self, diagonal: Vector) -> None:
        """A pull that depends on the variable itself arrives one step old, which takes twice the damping."""
        n = self._share.block.size
        for i in range(n, len(diagonal)):
            diagonal[i] += self._share.curvature[i - n] + 2.0 * self._mail.stiffness[i]

    def _answer(self) -> Floats:
        return self._arrays[3].copy()
